# shellcheck shell=bash
# Builds Firedrake on conda-forge's PETSc, MPI, HDF5 and compilers. Needs steps.sh and build-firedrake.sh.

# petsc4py comes ready-built with its PETSc, and Python with the headers that a system's own may lack.
# GCC 15 miscompiles some of Firedrake's kernels: see environment.sh.
CONDA_PACKAGES=(
    "python=$PYTHON" pip "petsc=$PETSC=real_*" "petsc4py=$PETSC" openmpi "hdf5=*=mpi_openmpi_*"
    gcc=14 c-compiler cxx-compiler fortran-compiler binutils ninja pkg-config
)

# Prints the first conda package manager on PATH, and fails if there is none. We never download one.
conda_program() { type -P micromamba || type -P mamba || type -P conda; }

make_conda_environment() {
    rm -rf "$VENV"  # what an interrupted attempt left; its downloads are kept
    CONDA_PKGS_DIRS=$STATE/downloads "$(conda_program)" create --yes --prefix "$VENV" \
        --override-channels --channel conda-forge "${CONDA_PACKAGES[@]}"
    rm -rf "$STATE/downloads"
}

# build_on_conda_forge FOLDER
build_on_conda_forge() {
    VENV=$1
    if ! is_done make_conda_environment && ! conda_program >/dev/null; then
        die "FIREDRAKE_LEAK_BUILD is conda-forge, but none of micromamba, mamba and conda is on PATH."
    fi
    check_place
    lock
    is_done check_firedrake && return  # another clone built it while we waited

    say "Building Firedrake $FIREDRAKE on conda-forge's PETSc in $STATE" \
        "This happens once, and takes 5 to 10 minutes on two cores. The full log is setup.log there."
    OTHER_WAY="To build PETSc from source instead, set FIREDRAKE_LEAK_BUILD=source."
    prepare_to_build
    unset CC CXX FC CFLAGS CXXFLAGS CPPFLAGS LDFLAGS  # an active conda environment points these at its own files
    once "1/5 PETSc $PETSC, MPI, HDF5, compilers and Python" make_conda_environment
    use_environment "$VENV"
    export PETSC_DIR=$VENV HDF5_DIR=$VENV
    once "2/5 Python's build tools" install_build_tools
    once "3/5 h5py with MPI" build_h5py
    once "4/5 Firedrake" install_firedrake
    unset PETSC_DIR HDF5_DIR OTHER_WAY
    once "5/5 A first integral, as a check" check_firedrake
}
