"""`mpmb`: the paper's marginalized PMB filter, whose vehicle and landmarks are kept independent."""
