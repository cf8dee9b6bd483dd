# Sourced by the other scripts. Everything that it installs or builds stays in one folder of the checkout.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
distribution=${ROS_DISTRO:-}
# Without a distribution, ROS comes from wheels: Kilted's, or with ROS_WHEELS=jazzy Jazzy's on Ubuntu 24.04's libraries.
wheels=${ROS_WHEELS:-kilted}
venv=$root/.venv-${distribution:-wheels${ROS_WHEELS:+-$wheels}}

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

# What apt and rosdep leave on Ubuntu 24.04, and then the pip line of the manual, as it stands there.
install_as_documented() {
    pip_install "$(<"$root/scripts/ubuntu-24.04.txt")" && bash -ec "${1/ --user/ --no-compile}"
}

# Ubuntu 24.04's Python: from the path, from pyenv, or else from conda-forge.
python_3_12() {
    local python
    for python in python3.12 "$(pyenv root 2>/dev/null)"/versions/3.12*/bin/python3.12 "$venv/conda/bin/python3.12"; do
        "$python" -c '' 2>/dev/null && echo "$python" && return
    done
    command -v micromamba >/dev/null && micromamba create -qy -p "$venv/conda" -c conda-forge python=3.12 >&2 &&
        echo "$python" && return
    say "Jazzy's wheels need Python 3.12."
    return 1
}

set_up_python() {
    local python=python3 wanted
    if [[ $wheels == jazzy ]]; then python=$(python_3_12) || return; fi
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
    if [[ $wheels == jazzy ]]; then
        wanted=$(sed -n '/pip install --user/,/[^\\]$/p' "$root/docs/install.md")
        once python "$wanted $(<"$root/scripts/ubuntu-24.04.txt")" \
            "Installing Ubuntu 24.04's libraries, then what docs/install.md says" install_as_documented "$wanted"
        return
    fi
    wanted=$(requirements options install_requires)
    once python "$wanted" "Installing NumPy, SciPy, numba and the rest (about half a minute)" pip_install "$wanted"
}

set_up_test_tools() {
    local wanted
    [[ $wheels == jazzy ]] && return # pytest and hypothesis are Ubuntu's
    wanted=$(requirements options.extras_require test)
    once tools "$wanted" "Installing the test tools (about half a minute)" pip_install "$wanted"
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
