// Every kernel, written once. Each path includes this file in its own namespace, where it has defined
// Simd<T> and FACTORFIT_TARGET: a function's instruction set cannot be a template parameter.

#include "eigen_loops.inl"
#include "elementwise.inl"
#include "lane_loops.inl"
#include "product_loops.inl"
#include "row_loops.inl"
#include "scan_loops.inl"
#include "sparse_loops.inl"
#include "vector_loops.inl"
