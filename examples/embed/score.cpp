// Loads a model that Python saved, and prints the scores and the log-density of each row of its input.
#include <factorfit/factorfit.hpp>

#include <iostream>

namespace {

/// Through text, since >> refuses "nan".
bool read_row(Eigen::RowVectorXd& row) {
  for (double& value : row) {
    std::string word;
    if (!(std::cin >> word)) return false;
    value = std::stod(word);
  }
  return true;
}

}  // namespace

int main(int count, char** arguments) try {
  if (count != 2) throw std::invalid_argument("usage: score_cpp MODEL < ROWS");
  const factorfit::Model model = factorfit::load(arguments[1]);

  // The workspace grows in the first calls, and the later ones allocate nothing.
  Eigen::RowVectorXd row(model.loadings().rows()), scores(model.loadings().cols()), density(1);
  factorfit::Workspace workspace;
  std::cout.precision(17);
  while (read_row(row)) {
    model.scores(row, scores, workspace);
    model.log_density(row, density, workspace);
    std::cout << scores << ' ' << density << '\n';
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
