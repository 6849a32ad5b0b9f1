# shellcheck shell=bash
# Builds PETSc and Firedrake into a virtual environment from Debian's packages and PyPI alone. The steps after PETSc
# serve the quicker route of build-on-conda-forge.sh too. Needs steps.sh and environment.sh.

FIREDRAKE=2026.10.0
PETSC=3.26.0  # the petsc4py version that this Firedrake pins
# As in .python-version and setup.cfg. This Firedrake needs an islpy before 2026.2, which has no build for Python 3.15.
PYTHON=3.14
PYTHON_IS_RECENT="import sys; sys.exit(sys.version_info < (${PYTHON/./, }))"
PYTHON_CAN_BUILD="import sys; sys.exit(sys.version_info[:2] != (${PYTHON/./, }))"
SYSTEM_PACKAGES=(
    build-essential gfortran patchelf pkg-config ninja-build zlib1g-dev libopenmpi-dev openmpi-bin
    libhdf5-openmpi-dev libopenblas-dev libmumps-dev libscalapack-openmpi-dev libptscotch-dev libsuitesparse-dev
    libhwloc-dev
)
BINDING_CFLAGS="-O1 -g0"  # Cython's wrappers do no arithmetic, and take far longer to compile at -O2

refuse() {
    die "$1" \
        "Get Firedrake in one of these ways, with Python $PYTHON, and run the same command again:" \
        "  - on Linux, put micromamba, mamba or conda on PATH;" \
        "  - or install it as https://www.firedrakeproject.org/install.html says, and activate its environment."
}

# Prints the Python for a build from source. The system's default may be another version, so the name comes first.
base_python() {
    if "python$PYTHON" -c "$PYTHON_CAN_BUILD" 2>/dev/null; then echo "python$PYTHON"; else echo python3; fi
}

check_machine() {
    if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
        refuse "python3 cannot import Firedrake, and without conda-forge we can build it only on Debian or Ubuntu."
    fi
    if command -v python3 >/dev/null && ! "$(base_python)" -c "$PYTHON_CAN_BUILD"; then
        refuse "Firedrake cannot be built with $(python3 -V 2>&1), and there is no python$PYTHON on PATH."
    fi
    check_place
}

check_place() {
    if [[ $STATE == *[[:space:]]* ]]; then
        die "Firedrake cannot be built in \"$STATE\". Set FIREDRAKE_LEAK_CACHE to a path without spaces."
    fi
}

missing_system_packages() {
    local package packages=("${SYSTEM_PACKAGES[@]}")
    if ! command -v "$(base_python)" >/dev/null; then
        packages+=(python3 python3-dev python3-venv)
    else  # Debian's own Python comes without its headers and venv
        read -ra packages <<<"${packages[*]} $("$(base_python)" -c 'import sys
if sys.base_prefix == "/usr": print("python3.{0}-dev python3.{0}-venv".format(sys.version_info.minor))')"
    fi
    for package in "${packages[@]}"; do
        [[ $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null) == *"ok installed"* ]] || echo "$package"
    done
}

is_root() { [[ $(id -u) == 0 ]]; }

apt_install() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600)
    is_root || apt=(sudo "${apt[@]}")
    "${apt[@]}" update || true  # one dead source among many is no reason to stop; a missing package will be
    "${apt[@]}" install -y --no-install-recommends "$@"
}

install_system_packages() {
    local missing
    mapfile -t missing < <(missing_system_packages)
    if ((${#missing[@]} == 0)); then
        say "[ found  ] $1"
        return
    fi
    if ! is_root; then
        say "Installing system packages through sudo: ${missing[*]}"
        sudo true || die "system packages are missing, and sudo is not to be had. Ask an administrator to run:" \
            "  apt-get install --no-install-recommends ${missing[*]}"
    fi
    logged "$1" apt_install "${missing[@]}"
}

# A wheel that pip cached for another environment has that one's paths compiled in.
pip_install() { "$VENV/bin/python3" -m pip install --no-cache-dir "$@"; }

make_venv() {
    "$(base_python)" -m venv --clear "$VENV"
    install_build_tools
}

install_build_tools() {
    pip_install --upgrade pip wheel "setuptools>=77.0.3" Cython numpy pkgconfig pybind11
    pip_install mpi4py
}

build_petsc() {
    PETSC_CONFIGURE_OPTIONS="--with-fortran-bindings=0 --with-x=0 --with-cuda=0 --with-cudac=0 --with-zlib \
        --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2 --with-make-np=$(nproc) \
        --with-blaslapack-lib=-lopenblas \
        --with-hdf5-dir=$(hdf5_dir) \
        --with-scalapack-lib=-lscalapack-openmpi \
        --with-mumps-include=/usr/include \
        --with-mumps-lib=[libdmumps.so,libsmumps.so,libcmumps.so,libzmumps.so,libmumps_common.so,libpord.so] \
        --with-ptscotch-include=/usr/include/scotch \
        --with-ptscotch-lib=[libptesmumps.so,libptscotch.so,libptscotcherr.so,libscotch.so]" \
        pip_install --verbose --no-build-isolation "petsc==$PETSC"
}

hdf5_dir() { echo "/usr/lib/$(gcc -print-multiarch)/hdf5/openmpi"; }

build_petsc4py() { CFLAGS=$BINDING_CFLAGS pip_install --verbose --no-build-isolation "petsc4py==$PETSC"; }

build_h5py() {
    CC=mpicc HDF5_MPI=ON CFLAGS=$BINDING_CFLAGS pip_install --no-build-isolation --no-binary h5py h5py
}

install_firedrake() {
    pip_install petsctools firedrake-rtree libsupermesh rtree
    CFLAGS=$BINDING_CFLAGS pip_install --no-build-isolation --no-deps "firedrake==$FIREDRAKE"
    pip_install "firedrake[check]==$FIREDRAKE"
}

check_firedrake() {
    "$VENV/bin/python3" -P -c 'from firedrake import *
assert abs(assemble(Constant(1) * dx(UnitSquareMesh(2, 2))) - 1) < 1e-12'
}

prepare_to_build() {
    unset PETSC_DIR PETSC_ARCH PYTHONPATH
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
}

# build_from_source VENV
build_from_source() {
    VENV=$1
    check_machine
    lock
    is_done check_firedrake && return  # another clone built it while we waited

    say "Building Firedrake $FIREDRAKE in $STATE" \
        "This happens once, and takes 15 to 45 minutes on two cores. The full log is setup.log there."
    prepare_to_build
    install_system_packages "1/7 Compilers, MPI and system libraries"
    check_machine  # python3 itself may only just have come
    once "2/7 Virtual environment" make_venv
    use_environment "$VENV"
    once "3/7 PETSc $PETSC (the long step)" build_petsc
    PETSC_DIR=$(python3 -m petsc --prefix)
    HDF5_DIR=$(hdf5_dir)
    export PETSC_DIR HDF5_DIR
    once "4/7 petsc4py" build_petsc4py
    once "5/7 h5py with MPI" build_h5py
    once "6/7 Firedrake" install_firedrake
    unset PETSC_DIR HDF5_DIR
    once "7/7 A first integral, as a check" check_firedrake
}
