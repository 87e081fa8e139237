// The public headers only declare the work. Each other file of this folder defines one part of it.
//
// factorfit.hpp includes them, which makes the core header-only. With FACTORFIT_COMPILED it includes
// none, and each is one source file of a library: see cpp/cmake/factorfit-libraries.cmake.
#pragma once

#include <memory>

#include "../options.hpp"
#include "../result.hpp"

#ifdef FACTORFIT_COMPILED
#define FACTORFIT_ENTRY
#else
#define FACTORFIT_ENTRY inline
#endif

namespace factorfit::detail {

class Covariance;
class Structure;
class Variables;
struct Estimate;
struct Request;
struct Task;
class ThreadPool;
namespace gaps {
class GappedRows;
}

// inputs.hpp

template <class Scalar>
Result fit_matrix(View<const Scalar> memory, bool column_major, Index k, const Options& options);

template <class Scalar>
Result fit_rows(View<const Scalar> memory, bool column_major, const Vector& weights, Index k,
                const Options& options);

/// Calls `release` once it has its own copy of the data.
template <class Scalar, class Integer>
Result fit_compressed(const CompressedData<Scalar, Integer>& data, const std::function<void()>& release,
                      const Vector& weights, Index k, const Options& options);

FACTORFIT_ENTRY Result fit_products(const std::function<void(const Block&, Block&)>& multiply,
                                    const Vector& variances, Index k, const Options& options);

// gaps.hpp

FACTORFIT_ENTRY Result fit_gapped_rows(ThreadPool& pool, const gaps::GappedRows& rows, Index k,
                                       const Options& options);

FACTORFIT_ENTRY std::unique_ptr<Structure> named_structure(const Variables& variables,
                                                           const Options& options);
FACTORFIT_ENTRY Estimate solve_named(Task& task, const Request& request);
FACTORFIT_ENTRY Estimate solve_named(ThreadPool& pool, const Covariance& covariance, const Request& request);

// prior.hpp

FACTORFIT_ENTRY Estimate solve_with_prior(ThreadPool& pool, const Covariance& input, const Request& request);
FACTORFIT_ENTRY Estimate solve_with_prior(ThreadPool& pool, const gaps::GappedRows& input,
                                          const Request& request);

// solver.hpp

FACTORFIT_ENTRY Result fit_covariance(ThreadPool& pool, const Covariance& input, Index k,
                                      const Options& options);

/// Shrinkage's penalty on a standardised model.
FACTORFIT_ENTRY double penalty_of(ThreadPool& pool, In loadings, const Vector& noise);

#ifdef FACTORFIT_COMPILED

/// Matrices pass between the library and its caller, who must lay them out and free them in the same way.
template <int Version, int Alignment, bool UsesMalloc, bool IsRowMajor, int IndexBytes>
struct EigenSettings {};

using OwnEigenSettings =
    EigenSettings<EIGEN_MAJOR_VERSION, EIGEN_DEFAULT_ALIGN_BYTES, EIGEN_MALLOC_ALREADY_ALIGNED,
                  Eigen::MatrixXd::IsRowMajor, sizeof(Index)>;

/// Does nothing. A caller with other settings than the library's gets a linker error with this name in it.
void compile_library_and_caller_with_the_same(OwnEigenSettings);

inline void expect_same_eigen() { compile_library_and_caller_with_the_same(OwnEigenSettings{}); }

#else

inline void expect_same_eigen() {}

#endif

}  // namespace factorfit::detail
