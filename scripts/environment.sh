# shellcheck shell=bash

# use_environment FOLDER: run what follows in an environment that set-up built, by either route.
use_environment() {
    export PATH=$1/bin:$PATH
    if [[ -d $1/conda-meta ]]; then
        # The MPI wrappers would call the compilers by names under which Firedrake's kernels fail to link.
        export OMPI_CC=gcc OMPI_CXX=g++ OMPI_FC=gfortran
        # This MPI runs on one machine. Left to try the network too, it may print errors about interfaces.
        export OMPI_MCA_btl=${OMPI_MCA_btl:-self,sm}
        export PYTHONNOUSERSITE=1  # unlike a virtual environment, this one would see the user's own packages
        unset VIRTUAL_ENV
    else
        export VIRTUAL_ENV=$1
    fi
    # With GCC 15's loop vectoriser, interpolating a Raviart-Thomas function into a vector DG space gives wrong values.
    local version
    if version=$(gcc -dumpversion 2>/dev/null) && ((${version%%[!0-9]*} >= 15)); then
        export PYOP2_CFLAGS="-fno-tree-loop-vectorize ${PYOP2_CFLAGS:-}"
    fi
}
