// Turns exceptions into status codes.
#pragma once

#include <cstdio>

#include "extras.hpp"

namespace factorfit::c {

struct OperatorFailed {
  int status;
};

/// Runs work(extras), and reports what it throws.
template <class Work>
int guarded(const factorfit_extras* given, factorfit_report* report, Work&& work) noexcept {
  int64_t* place = nullptr;
  const auto fail = [&](int status, const char* cause) {
    if (report) std::snprintf(report->message, sizeof report->message, "%s", cause);
    return status;
  };
  try {
    const factorfit_extras extras = read_extras(given);
    if ((place = extras.error_place)) place[0] = place[1] = -1;
    work(extras);
    if (report) report->message[0] = 0;
    return FACTORFIT_OK;
  } catch (const InputError& error) {
    if (place) place[0] = error.row, place[1] = error.column;
    return fail(FACTORFIT_BAD_INPUT, error.what());
  } catch (const std::bad_alloc&) {
    return fail(FACTORFIT_NO_MEMORY, "there is not enough memory");
  } catch (const Cancelled&) {
    return fail(FACTORFIT_CANCELLED, "the caller cancelled the work");
  } catch (const OperatorFailed& failure) {
    if (report)
      std::snprintf(report->message, sizeof report->message, "the operator returned %d", failure.status);
    return FACTORFIT_OPERATOR_FAILED;
  } catch (const std::exception& error) {
    return fail(FACTORFIT_INTERNAL_ERROR, error.what());
  } catch (...) {
    return fail(FACTORFIT_INTERNAL_ERROR, "an unknown exception was thrown");
  }
}

template <class Work>
int guarded(factorfit_report* report, Work&& work) noexcept {
  return guarded(nullptr, report, [&](const factorfit_extras&) { work(); });
}

}  // namespace factorfit::c
