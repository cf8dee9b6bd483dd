# Sourced by the other scripts. Everything that it installs or builds stays in one folder of the checkout.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
distribution=${ROS_DISTRO:-}
# Without a distribution, ROS comes from wheels: Kilted's, or with ROS_WHEELS=jazzy Jazzy's.
wheels=${ROS_WHEELS:-kilted}
# With UBUNTU_LIBRARIES=22.04 or 24.04, Python and its libraries have the versions of that release.
ubuntu=${UBUNTU_LIBRARIES:-}
venv=$root/.venv-${distribution:-wheels}
if [[ $ubuntu ]]; then venv=$root/.venv-ubuntu-$ubuntu; fi

say() { echo "pmbm_slam_ros: $*" >&2; }

# once NAME FINGERPRINT MESSAGE COMMAND...: runs the command unless it has succeeded with this fingerprint.
once() (
    stamp=$venv/$1.done log=$venv/$1.log fingerprint=$(cksum <<<"$root $2") message=$3
    shift 3
    # Two terminals may be setting up at the same time.
    mkdir -p "$venv" && exec 9<"$venv"
    if command -v flock >/dev/null; then flock 9; fi
    [[ -f $stamp && $(<"$stamp") == "$fingerprint" ]] && return
    say "$message"
    "$@" >"$log" 2>&1 && echo "$fingerprint" >"$stamp" && return
    tail -n 15 "$log" >&2
    say "That failed. The whole log is $log"
    return 1
)

# requirements SECTION KEY: a list in setup.cfg.
requirements() {
    python3 -c 'import configparser, sys
setup = configparser.ConfigParser()
setup.read(sys.argv[1])
print(setup[sys.argv[2]][sys.argv[3]])' "$root/setup.cfg" "$@"
}

pip_install() {
    # A distribution's messages were compiled against its own NumPy, which must therefore stay.
    local numpy=${distribution:+numpy==$(python3 -c 'import numpy; print(numpy.__version__)')}
    python3 -m pip install --disable-pip-version-check --no-compile $numpy -r <(echo "$1")
}

make_venv() {
    # What a checkout brings along from another place points back there. The log stays.
    rm -rf "${venv:?}"/{bin,include,lib,lib64,ros,share,*.done}
    "$1" -m venv ${distribution:+--system-site-packages} "$venv" ||
        { echo "On Ubuntu and Debian, this needs: sudo apt install python3-venv" && false; }
}

# What apt and rosdep leave on Ubuntu, and then the pip line of the manual, as it stands there.
install_as_documented() {
    pip_install "$(<"$root/scripts/ubuntu-$ubuntu.txt")" && bash -ec "${1/ --user/ --no-compile}"
}

# find_python VERSION: from the path, from pyenv, or else from conda-forge.
find_python() {
    local python
    for python in "python$1" "$(pyenv root 2>/dev/null)/versions/$1".*/bin/python "$venv/conda/bin/python$1"; do
        "$python" -c '' 2>/dev/null && echo "$python" && return
    done
    command -v micromamba >/dev/null && micromamba create -qy -p "$venv/conda" -c conda-forge "python=$1" >&2 &&
        echo "$python" && return
    say "This needs Python $1."
    return 1
}

set_up_python() {
    local python=python3 wanted
    case $ubuntu in
    22.04) python=$(find_python 3.10) || return ;;
    24.04) python=$(find_python 3.12) || return ;;
    esac
    if [[ $distribution && -x /usr/bin/python3 ]] && /usr/bin/python3 -c 'import rclpy' 2>/dev/null; then
        python=/usr/bin/python3
    fi
    if ! $python -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
        say "Python 3.10 or later is needed."
        return 1
    fi
    once venv "" "Making a Python environment in $venv" make_venv $python || return
    export VIRTUAL_ENV=$venv PATH=$root/scripts/bin:$venv/bin:$PATH PYTHONPATH=$root${PYTHONPATH:+:$PYTHONPATH}
    # The packages are compiled to bytecode as they are first used, which halves the installation.
    unset PYTHONDONTWRITEBYTECODE
    if [[ $ubuntu ]]; then
        wanted=$(sed -n '/pip install --user/,/[^\\]$/p' "$root/docs/install.md")
        once python "$wanted $(<"$root/scripts/ubuntu-$ubuntu.txt")" \
            "Installing Ubuntu $ubuntu's libraries, then what docs/install.md says" install_as_documented "$wanted"
        return
    fi
    wanted=$(requirements options install_requires)
    once python "$wanted" "Installing NumPy, SciPy, numba and the rest (about half a minute)" pip_install "$wanted"
}

set_up_test_tools() {
    local wanted
    wanted=$(requirements options.extras_require test)
    once tools "$wanted" "Installing the test tools (about half a minute)" pip_install "$wanted"
}

# unpack NAME PACKAGE...: into $venv/NAME/files rather than installed, so it needs no root and leaves the system alone.
unpack() {
    local apt=$venv/$1/apt files=$venv/$1/files package
    local options=(-o "Dir::State::lists=$apt/lists" -o "Dir::Cache=$apt" -o "Dir::Cache::archives=$apt/archives"
        -o Debug::NoLocking=1)
    mkdir -p "$apt"/{lists,archives}/partial "$files" && apt-get "${options[@]}" update &&
        apt-get "${options[@]}" install --yes --download-only --no-install-recommends "${@:2}" || return
    for package in "$apt"/archives/*.deb; do
        [[ ! -f $package ]] || dpkg --extract "$package" "$files" || return
    done
    rm -rf "$apt"
}

unpack_tf2() {
    local files=$venv/tf2/files
    unpack tf2 python3-tf2 python3-geometry-msgs python3-rospy || return
    cat >"$venv/bin/tf2-python" <<END
#!/bin/sh
export PYTHONPATH="$files/usr/lib/python3/dist-packages" LD_LIBRARY_PATH="$files/usr/lib/$(uname -m)-linux-gnu"
exec /usr/bin/python3 "\$@"
END
    chmod +x "$venv/bin/tf2-python" && tf2-python -c 'import tf2_py'
}

# Debian's tf2 is ROS 1's, but keeps the same rules, and so can judge the transforms that the node publishes.
set_up_tf2() {
    command -v apt-get >/dev/null && once tf2 "" "Fetching Debian's python3-tf2" unpack_tf2
}

unpack_chromium() {
    local files=$venv/chromium/files/usr/lib
    local libraries=$files/$(uname -m)-linux-gnu
    unpack chromium --reinstall chromium-headless-shell chromium-common || return
    cat >"$venv/bin/chromium-headless-shell" <<END
#!/bin/sh
export LD_LIBRARY_PATH="$libraries:$libraries/pulseaudio"
exec "$files/chromium/chromium-headless-shell" "\$@"
END
    chmod +x "$venv/bin/chromium-headless-shell" && chromium-headless-shell --version
}

# For the test that opens report.html.
set_up_chromium() {
    command -v chromium >/dev/null && return
    command -v apt-get >/dev/null && once chromium "" "Fetching Debian's Chromium" unpack_chromium
}

install_wheels() {
    pip_install "$(<"$root/scripts/$wheels-wheels.txt")" || return
    command -v cmake || pip_install 'cmake<4' || return
    # The wheels name the include folders of the machine that built them.
    local includes
    includes=$(python3 -c 'import numpy, sysconfig; print(sysconfig.get_path("include"), numpy.get_include(), sep=";")')
    sed -i "s|INTERFACE_INCLUDE_DIRECTORIES \".*\"|INTERFACE_INCLUDE_DIRECTORIES \"$includes\"|" \
        "$venv"/share/*/cmake/*generator_pyExport.cmake
}

# The wheels lack tf2. Its one message is all that we need, and built so it has the real type hash.
write_tf2_msgs() {
    mkdir -p "$1/msg"
    echo 'geometry_msgs/TransformStamped[] transforms' >"$1/msg/TFMessage.msg"
    cat >"$1/CMakeLists.txt" <<'END'
cmake_minimum_required(VERSION 3.16)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
END
    cat >"$1/package.xml" <<END
<package format="3">
  <name>tf2_msgs</name><version>0.0.0</version><description>TFMessage alone</description>
  $(grep -E '<(maintainer|license)' "$root/package.xml")
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
END
}

build_messages() {
    local packages=("$root")
    mkdir -p "$venv/ros" && cd "$venv/ros" || return
    python3 -c 'import tf2_msgs.msg' 2>/dev/null || { write_tf2_msgs tf2_msgs && packages+=(tf2_msgs); }
    colcon build --paths "${packages[@]}" --merge-install --symlink-install \
        --cmake-args -DBUILD_TESTING=OFF "-DPython3_EXECUTABLE=$venv/bin/python3"
}

# Fails, having said why, where neither a distribution nor the wheels can be had.
set_up_ros() {
    if [[ ! $distribution ]]; then
        if [[ $(uname -sm) != "Linux x86_64" ]] || ! command -v c++ >/dev/null; then
            say "No ROS distribution is sourced, and the ROS wheels need Linux on x86_64 and a C++ compiler."
            return 1
        fi
        once wheels "$(<"$root/scripts/$wheels-wheels.txt")" \
            "No ROS distribution is sourced: installing ROS 2 $wheels from wheels (about half a minute)" install_wheels || return
        export AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv
    fi
    once messages "$(cd "$root" && cat CMakeLists.txt pmbm_slam_ros/__init__.py msg/* && echo config/* launch/*.py)" \
        "Building the messages with colcon (about half a minute)" build_messages || return
    # shellcheck disable=SC1091
    source "$venv/ros/install/local_setup.bash"
    export PYTHONPATH=$root:$PYTHONPATH PATH=$root/scripts/bin:$PATH
}
