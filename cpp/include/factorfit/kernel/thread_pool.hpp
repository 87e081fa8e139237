#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <system_error>
#include <thread>

#if defined(_M_X64) && !defined(__GNUC__)
#include <intrin.h>
#endif

#include "buffer.hpp"
#include "machine.hpp"

namespace factorfit::detail {

/// The threads of one call. They start at its first divisible job and end with it, so concurrent
/// fits share nothing and a fork finds no pool to inherit.
///
/// Tasks are claimed, not dealt: the caller never waits for a thread that the system has not run yet.
class ThreadPool {
 public:
  /// `poll` runs now and then on the calling thread, and stops the work by throwing.
  explicit ThreadPool(int threads = 1, std::function<void()> poll = {})
      : limit_(std::min(threads, kMostThreads)), poll_(std::move(poll)) {}

  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;

  ~ThreadPool() {
    if (workers_.empty()) return;
    closing_ = true;
    wake_sleepers();
    for (std::thread& worker : workers_) worker.join();
  }

  /// Calls body(task, thread) for each task. Thread 0 is the caller; no two tasks hold a thread at once.
  template <class Body>
  void run(Index tasks, Body&& body) {
    if (tasks > 1) recruit(tasks);
    if (tasks <= 1 || workers_.empty()) {
      for (Index task = 0; task < tasks; ++task) {
        body(task, 0);
        if (tasks > 1) poll();
      }
      return;
    }
    job_ = std::ref(body);
    const Index threads = static_cast<Index>(workers_.size()) + 1;
    for (Index thread = 0; thread < threads; ++thread) {
      threads_[thread].next = tasks * thread / threads;
      threads_[thread].end = tasks * (thread + 1) / threads;
    }
    unfinished_ = tasks;
    unclaimed_ = tasks;
    if (sleepers_ > 0) wake_sleepers();
    while (work(0)) guarded([&] { poll(); });
    while (!comes_true_soon([&] { return unfinished_ == 0; })) {
      std::this_thread::yield();
      guarded([&] { poll(); });
    }
    if (failed_.exchange(false)) std::rethrow_exception(error_);
  }

  void poll() {
    if (!poll_ || Clock::now() < next_poll_) return;
    poll_();
    next_poll_ = Clock::now() + kPollInterval;
  }

  /// A pool of one for a long task on `thread`. Its polls end the task once the job has failed or been
  /// stopped.
  ThreadPool solo(int thread) {
    return ThreadPool(1, [this, thread] {
      if (thread == 0) poll();
      if (failed_) throw std::runtime_error("another task has failed");
    });
  }

  /// Memory of a thread's own, good until the thread asks again.
  template <class T>
  View<T> scratch(int thread, Index rows, Index cols) {
    return buffers(thread).first.view<T>(rows, cols);
  }

  template <class T>
  View<T> second_scratch(int thread, Index rows, Index cols) {
    return buffers(thread).second.view<T>(rows, cols);
  }

  /// Memory that outlives a job: for partial sums, and for the right factor and the middle of a product.
  Buffer partials, right_factor, halfway;

 private:
  static constexpr int kMostThreads = 256;
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kPollInterval{50};
  // Longer than the serial stretches of a fit: waking a sleeper costs more than many jobs take.
  static constexpr std::chrono::milliseconds kSpinTime{2};

  struct alignas(64) PerThread {
    std::atomic<Index> next{0};
    Index end = 0;
    std::pair<Buffer, Buffer> scratch;
  };

  std::pair<Buffer, Buffer>& buffers(int thread) {
    return thread == 0 ? own_scratch_ : threads_[thread].scratch;
  }

  void recruit(Index tasks) {
    if (limit_ == 0) limit_ = std::min(default_threads(), kMostThreads);
    const auto wanted = static_cast<std::size_t>(std::min<Index>(limit_, tasks) - 1);
    if (workers_.size() >= wanted) return;
    if (!threads_) threads_ = std::make_unique<PerThread[]>(limit_);
    try {
      while (workers_.size() < wanted)
        workers_.emplace_back([this, thread = static_cast<int>(workers_.size()) + 1] { serve(thread); });
    } catch (const std::system_error&) {
      limit_ = static_cast<int>(workers_.size()) + 1;  // Results do not depend on the count.
    }
  }

  /// Most waits last a microsecond or two, which is what one yield to the system takes.
  template <class Condition>
  static bool comes_true_soon(Condition&& holds) {
    for (int look = 0; look < 256; ++look) {
      if (holds()) return true;
#if defined(__x86_64__) && defined(__GNUC__)
      __builtin_ia32_pause();
#elif defined(_M_X64) && !defined(_M_ARM64EC)
      _mm_pause();
#endif
    }
    return false;
  }

  void serve(int thread) {
    auto idle_since = Clock::now();
    while (!closing_) {
      if (comes_true_soon([&] { return unclaimed_ > 0; })) {
        while (work(thread)) {
        }
        idle_since = Clock::now();
      } else if (Clock::now() - idle_since < kSpinTime) {
        std::this_thread::yield();
      } else {
        std::unique_lock<std::mutex> lock(mutex_);
        ++sleepers_;
        wake_.wait(lock, [&] { return closing_ || unclaimed_ > 0; });
        --sleepers_;
        idle_since = Clock::now();
      }
    }
  }

  bool work(int thread) {
    Index left = unclaimed_;
    do {
      if (left == 0) return false;
    } while (!unclaimed_.compare_exchange_weak(left, left - 1));
    guarded([&] { job_(take_task(thread), thread); });
    --unfinished_;
    return true;
  }

  /// A thread takes from its own run of tasks first, so that from job to job it finds its rows in its cache.
  Index take_task(int thread) {
    for (std::size_t owner = thread;; owner = (owner + 1) % (workers_.size() + 1)) {
      const Index task = threads_[owner].next++;
      if (task < threads_[owner].end) return task;
    }
  }

  template <class Action>
  void guarded(Action&& action) {
    if (failed_) return;
    try {
      action();
    } catch (...) {
      if (!failed_.exchange(true)) error_ = std::current_exception();
    }
  }

  void wake_sleepers() {
    const std::lock_guard<std::mutex> lock(mutex_);
    wake_.notify_all();
  }

  int limit_;
  std::function<void()> poll_;
  Clock::time_point next_poll_ = poll_ ? Clock::now() + kPollInterval : Clock::time_point{};
  std::vector<std::thread> workers_;
  std::pair<Buffer, Buffer> own_scratch_;
  std::unique_ptr<PerThread[]> threads_;

  std::function<void(Index, int)> job_;
  std::atomic<Index> unclaimed_{0}, unfinished_{0};
  std::atomic<int> sleepers_{0};
  std::atomic<bool> closing_{false}, failed_{false};
  std::exception_ptr error_;
  std::mutex mutex_;
  std::condition_variable wake_;
};

}  // namespace factorfit::detail
