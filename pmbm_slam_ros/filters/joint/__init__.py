"""`joint`: a PMB filter whose vehicle and landmarks share one Gaussian."""
