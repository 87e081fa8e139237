// Keeps the C library apart from its host. It comes before every other header.
//
// A linker keeps one copy of each inline function, whichever flags it was compiled with. Under their own
// names, a host's Eigen built for AVX would free memory that ours allocated with another alignment.
#pragma once

// A build that has included Eigen already compiles this file as a part of the host.
#ifndef EIGEN_WORLD_VERSION

#define Eigen factorfit_c_eigen
#define factorfit factorfit_c_core

// The host's settings are for its own Eigen.
#undef EIGEN_DEFAULT_TO_ROW_MAJOR
#undef EIGEN_DEFAULT_DENSE_INDEX_TYPE
#undef EIGEN_NO_AUTOMATIC_RESIZING
#undef EIGEN_INITIALIZE_MATRICES_BY_NAN
#undef EIGEN_INITIALIZE_MATRICES_BY_ZERO
#undef EIGEN_NO_MALLOC
#undef EIGEN_RUNTIME_NO_MALLOC
#undef EIGEN_MALLOC_ALREADY_ALIGNED
#undef EIGEN_DONT_ALIGN
#undef EIGEN_DONT_ALIGN_STATICALLY
#undef EIGEN_MAX_ALIGN_BYTES
#undef EIGEN_MAX_STATIC_ALIGN_BYTES
#undef EIGEN_STACK_ALLOCATION_LIMIT
#undef EIGEN_FAST_MATH
#undef EIGEN_USE_BLAS
#undef EIGEN_USE_LAPACKE
#undef EIGEN_USE_LAPACKE_STRICT
#undef EIGEN_USE_MKL
#undef EIGEN_USE_MKL_ALL
#undef EIGEN_USE_MKL_VML
#undef EIGEN_GEMM_THREADPOOL
#undef EIGEN_ARRAY_PLUGIN
#undef EIGEN_ARRAYBASE_PLUGIN
#undef EIGEN_CWISE_PLUGIN
#undef EIGEN_DENSEBASE_PLUGIN
#undef EIGEN_DENSE_STORAGE_CTOR_PLUGIN
#undef EIGEN_FUNCTORS_PLUGIN
#undef EIGEN_MAPBASE_PLUGIN
#undef EIGEN_MATRIX_PLUGIN
#undef EIGEN_MATRIXBASE_PLUGIN
#undef EIGEN_PLAINOBJECTBASE_PLUGIN
#undef EIGEN_SPARSEMATRIX_PLUGIN
#undef EIGEN_SPARSEMATRIXBASE_PLUGIN
#undef EIGEN_SPARSEVECTOR_PLUGIN
#undef eigen_assert

// With the host's -fopenmp, Eigen would start threads beyond n_threads.
#undef EIGEN_DONT_PARALLELIZE
#define EIGEN_DONT_PARALLELIZE

#endif
