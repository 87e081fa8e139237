#pragma once

#include <atomic>
#include <memory>

namespace factorfit::detail::model {

/// A value that is made on first use. Threads may share it, and reading it takes no lock.
///
/// Threads that come at once each make it, and one wins. A lock would be held while the caller's own polls
/// run.
template <class T>
class Lazy {
 public:
  Lazy() = default;
  Lazy(const Lazy&) = delete;
  Lazy& operator=(const Lazy&) = delete;
  ~Lazy() { delete value_.load(); }

  /// make() returns the value itself, which need not be movable.
  template <class Make>
  const T& get(Make&& make) const {
    const T* known = value_.load(std::memory_order_acquire);
    if (known) return *known;
    std::unique_ptr<const T> made(new T(make()));
    return value_.compare_exchange_strong(known, made.get()) ? *made.release() : *known;
  }

 private:
  mutable std::atomic<const T*> value_{nullptr};
};

}  // namespace factorfit::detail::model
