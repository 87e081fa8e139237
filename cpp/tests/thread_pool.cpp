#include <factorfit/kernel/tall.hpp>

#include "support.hpp"

namespace team_tests {

using namespace factorfit::detail;
using factorfit::Index;

TEST_CASE("a pool runs each task once, job after job") {
  ThreadPool pool(4);
  for (Index tasks = 0; tasks < 200; ++tasks) {
    std::vector<int> runs(tasks);
    pool.run(tasks, [&](Index task, int) { ++runs[task]; });
    CHECK(std::count(runs.begin(), runs.end(), 1) == tasks);
  }
}

TEST_CASE("an exception in a task reaches the caller, and the pool goes on working") {
  ThreadPool pool(3);
  const auto fail_once = [](Index task, int) {
    if (task == 40) throw std::domain_error("task 40");
  };
  CHECK_THROWS_WITH_AS(pool.run(50, fail_once), "task 40", std::domain_error);
  std::atomic<Index> sum{0};
  pool.run(10, [&](Index task, int) { sum += task; });
  CHECK(sum == 45);
}

TEST_CASE("a poll that throws ends tasks that would never end") {
  ThreadPool pool(2, [] { throw std::domain_error("stop"); });
  const auto endless = [&](Index, int thread) {
    for (ThreadPool alone = pool.solo(thread);;) alone.poll();
  };
  CHECK_THROWS_WITH_AS(pool.run(2, endless), "stop", std::domain_error);
}

}  // namespace team_tests
