// Times a model's calls for one complete row beside the products that a host would write by hand.
//
//     c++ -std=c++17 -O2 -march=native -pthread -I cpp/include -I /usr/include/eigen3 bench/hot_path.cpp &&
//     ./a.out
#include <factorfit/factorfit.hpp>

#include <algorithm>
#include <chrono>
#include <cstdio>

namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

/// Keeps the compiler from hoisting the work out of the loop.
void touch(const void* memory) { asm volatile("" : : "r"(memory) : "memory"); }

template <class Call>
double nanoseconds(Index repeats, Call&& call) {
  const auto start = std::chrono::steady_clock::now();
  for (Index r = 0; r < repeats; ++r) call();
  return std::chrono::duration<double, std::nano>(std::chrono::steady_clock::now() - start).count() / repeats;
}

void compare(Index n, Index k) {
  const MatrixXd h = MatrixXd::Random(n, k);
  const VectorXd d = VectorXd::Random(n).cwiseAbs().array() + 0.3, mean = VectorXd::Random(n),
                 x = VectorXd::Random(n);
  const factorfit::Model model(h, d, mean);
  factorfit::Workspace workspace;

  // By hand, Sigma^-1 = D^-1 - BB'. Only the time counts here, so H stands in for B.
  const MatrixXd weights = model.scoring_matrix();
  const VectorXd precision = d.cwiseInverse();
  VectorXd centred(n), out(n), small(k), density(1);
  const auto show = [&](auto ours, auto by_hand) {
    double best = 1e300, best_by_hand = 1e300;
    const Index repeats = 1 + 3'000'000 / (n * k + 300);
    for (int round = 0; round < 25; ++round) {
      best = std::min(best, nanoseconds(repeats, [&] { ours(), touch(&x); }));
      best_by_hand = std::min(best_by_hand, nanoseconds(repeats, [&] { by_hand(), touch(&x); }));
    }
    std::printf(" %.0f (%.1f×) |", best, best / best_by_hand);
  };

  std::printf("| %td | %td |", n, k);
  show([&] { model.scores(x.transpose(), small, workspace); },
       [&] {
         centred = x - mean;
         small.noalias() = weights.transpose() * centred;
       });
  show([&] { model.log_density(x.transpose(), density, workspace); },
       [&] {
         centred = x - mean;
         small.noalias() = h.transpose() * centred;
         density[0] = centred.cwiseAbs2().dot(precision) - small.squaredNorm();
       });
  show([&] { model.solve(x, out, workspace); },
       [&] {
         small.noalias() = h.transpose() * x;
         out = precision.cwiseProduct(x);
         out.noalias() -= h * small;
       });
  show([&] { model.multiply(x, out, workspace); },
       [&] {
         small.noalias() = h.transpose() * x;
         out = d.cwiseProduct(x);
         out.noalias() += h * small;
       });
  std::printf("\n");
}

}  // namespace

int main() {
  std::printf("Nanoseconds, and as a multiple of the time by hand.\n\n");
  std::printf("| n | k | scores | log_density | solve | multiply |\n|---|---|---|---|---|---|\n");
  for (const auto& [n, k] : {std::pair{30, 1}, {30, 3}, {100, 5}, {500, 10}, {3000, 20}, {20'000, 50}})
    compare(n, k);
}
