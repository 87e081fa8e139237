// How much of the machine this process may use.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#ifdef __linux__
#include <sched.h>
#endif

namespace factorfit::detail {

constexpr int kNoLimit = std::numeric_limits<int>::max();

#ifdef __linux__

/// Empty if the file cannot be read.
inline std::string text_of(const std::string& path) {
  const auto close = [](std::FILE* file) { std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path.c_str(), "re"), close);
  std::string text;
  char piece[4096];
  while (const std::size_t size = file ? std::fread(piece, 1, sizeof piece, file.get()) : 0)
    text.append(piece, size);
  return text;
}

inline std::vector<std::string> fields_of(const std::string& text, char separator) {
  std::vector<std::string> fields(1);
  for (const char letter : text) {
    if (letter == separator) fields.emplace_back();
    if (letter != separator) fields.back() += letter;
  }
  return fields;
}

inline bool is_listed(const std::string& name, const std::string& list) {
  return (',' + list + ',').find(',' + name + ',') != std::string::npos;
}

/// The folders of this process's control group for a controller, and of all the groups around it: each
/// can set a limit. Tests give the `root` of a made-up file system.
inline std::vector<std::string> control_groups(const std::string& controller, const std::string& root) {
  std::vector<std::string> folders;
  const auto mounts = fields_of(text_of(root + "/proc/self/mountinfo"), '\n');
  for (const std::string& membership : fields_of(text_of(root + "/proc/self/cgroup"), '\n')) {
    const auto group = fields_of(membership, ':');  // hierarchy:controllers:path; version 2 lists none.
    if (group.size() < 3 || !(group[1].empty() || is_listed(controller, group[1]))) continue;
    const std::string path = membership.substr(group[0].size() + group[1].size() + 2) + '/';
    for (const std::string& line : mounts) {
      if (line.find(group[1].empty() ? " - cgroup2 " : " - cgroup ") == std::string::npos) continue;
      const auto mount = fields_of(line, ' ');
      if (mount.size() < 5 || !(group[1].empty() || is_listed(controller, mount.back()))) continue;
      // A container's mount shows only the part of the hierarchy below `top`.
      const std::string top = mount[3] == "/" ? "/" : mount[3] + '/';
      folders.push_back(root + mount[4]);
      if (path.compare(0, top.size(), top) != 0 || path.compare(0, 4, "/../") == 0) continue;
      for (const std::string& name : fields_of(path.substr(top.size()), '/'))
        if (!name.empty()) folders.push_back(folders.back() + '/' + name);
    }
  }
  return folders;
}

/// The CPUs' worth of time that the control groups allow, rounded up.
inline int cpu_quota(const std::string& root) {
  long long least = kNoLimit;
  for (const std::string& folder : control_groups("cpu", root)) {
    std::string setting = text_of(folder + "/cpu.max");
    if (setting.empty())
      setting = text_of(folder + "/cpu.cfs_quota_us") + ' ' + text_of(folder + "/cpu.cfs_period_us");
    long long time = 0, period = 0;
    if (std::sscanf(setting.c_str(), "%lld %lld", &time, &period) == 2 && time > 0 && period > 0)
      least = std::min(least, (time - 1) / period + 1);
  }
  return static_cast<int>(least);
}

/// Reading the quota takes as long as a small fit, so it is done at most once a second.
inline int recent_cpu_quota() {
  static std::atomic<int> quota{kNoLimit};
  static std::atomic<long long> read_at{-1};
  const auto uptime = std::chrono::steady_clock::now().time_since_epoch();
  const long long now = std::chrono::duration_cast<std::chrono::seconds>(uptime).count();
  if (read_at != now) {
    quota = cpu_quota("");
    read_at = now;
  }
  return quota;
}

inline int usable_cpus() {
  cpu_set_t allowed;
  const bool is_known = sched_getaffinity(0, sizeof allowed, &allowed) == 0;
  const int count = is_known ? CPU_COUNT(&allowed) : static_cast<int>(std::thread::hardware_concurrency());
  return std::min(count, recent_cpu_quota());
}

#else

inline std::vector<std::string> control_groups(const std::string&, const std::string&) { return {}; }
inline int cpu_quota(const std::string&) { return kNoLimit; }
inline int usable_cpus() { return static_cast<int>(std::thread::hardware_concurrency()); }

#endif

/// The limit of OpenMP's variables. Like OpenMP it reads them once, as some libraries set them for their
/// child processes and leave them behind.
inline int environment_limit() {
  static const int limit = [] {
    long least = kNoLimit;
    for (const char* const name : {"OMP_NUM_THREADS", "OMP_THREAD_LIMIT"}) {
      const char* const setting = std::getenv(name);
      if (const long asked = setting ? std::strtol(setting, nullptr, 10) : 0; asked > 0)
        least = std::min(asked, least);
    }
    return static_cast<int>(least);
  }();
  return limit;
}

/// The CPUs that this thread may use, or fewer if the environment says so.
inline int allowed_threads() { return std::clamp(usable_cpus(), 1, environment_limit()); }

/// A cap that the host sets while it runs, as Python's threadpoolctl does.
inline std::atomic<int> host_thread_limit{kNoLimit};

inline int default_threads() { return std::min(allowed_threads(), host_thread_limit.load()); }

}  // namespace factorfit::detail
