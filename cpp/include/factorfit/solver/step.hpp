// The path that earlier releases gave for the paper's step.
#pragma once

#include "../optimise/step.hpp"
