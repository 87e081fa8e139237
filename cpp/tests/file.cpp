#include <factorfit/file/json.hpp>
#include <factorfit/file/npy.hpp>
#include <factorfit/file/zip.hpp>
#include <fstream>

#include "models.hpp"

namespace file_tests {

using namespace support;
using factorfit::Model;
namespace file = factorfit::detail::file;
namespace fs = std::filesystem;

using Members = std::map<std::string, std::string>;

std::string fixture(const std::string& name) {
  std::ostringstream bytes;
  bytes << std::ifstream(fs::path(__FILE__).parent_path() / "../../tests/files" / name, std::ios::binary)
               .rdbuf();
  return bytes.str();
}

Model from_bytes(const std::string& bytes) {
  std::istringstream stream(bytes);
  return factorfit::load(stream);
}

std::string to_bytes(const Model& model) {
  std::ostringstream stream;
  factorfit::save(model, stream);
  return stream.str();
}

std::string member(const std::string& bytes, const std::string& name) {
  std::istringstream stream(bytes);
  return file::ZipReader(stream).read(name + ".npy");
}

file::json::Object header_of(const std::string& bytes) {
  return file::json::to_object(file::Npy("header", member(bytes, "header")).text());
}

Members members_of(const std::string& bytes) {
  Members members{{"header", member(bytes, "header")}};
  for (const std::string& name : file::json::to_texts(header_of(bytes)["arrays"], 100))
    members[name] = member(bytes, name);
  return members;
}

std::string archive_of(const Members& members) {
  std::ostringstream stream;
  file::ZipWriter archive(stream);
  for (const auto& [name, content] : members) archive.add(name + ".npy", content);
  archive.finish();
  return stream.str();
}

std::string with_keys(const std::string& bytes, file::json::Object keys, Members members = {}) {
  keys.merge(header_of(bytes));
  const std::string text = file::json::from_object(keys);
  members["header"] = file::npy_preamble("|S" + std::to_string(text.size()), {}) + text;
  members.merge(members_of(bytes));
  return archive_of(members);
}

template <class Call>
bool is_refused(Call&& call, const std::string& words) {
  try {
    call();
  } catch (const factorfit::InputError& error) {
    return std::string(error.what()).find(words) != std::string::npos;
  }
  return false;
}

TEST_CASE("the files of each release give what Python gave") {
  const auto expected = [](const std::string& folder, const std::string& name, int axes) {
    return MatrixXd(file::Npy(name, member(fixture(folder + "expected.npz"), name)).values<double>(axes));
  };
  const auto check = [&](const std::string& folder, const std::string& name) {
    const Model model = from_bytes(fixture(folder + name + ".npz"));
    const Index n = model.loadings().rows();
    CHECK(agree(model.loadings(), expected(folder, name + "_loadings", 2), 0));
    CHECK(agree(model.solve(VectorXd::Ones(n)), expected(folder, name + "_solve", 1)));
  };
  for (const char* name : {"gaps_oblimin", "zeros", "wide"}) check("released/", name);
  for (const char* name : {"copies", "shrunk_gaps", "ordinal", "given", "selected"})
    check("released/2/", name);

  const Model copies = from_bytes(fixture("released/2/copies.npz"));
  const MatrixXd rows = expected("released/2/", "table", 2).topRows(5);
  CHECK(agree(copies.log_density(rows), expected("released/2/", "copies_logpdf", 1)));
  CHECK(agree(copies.scores(rows), expected("released/2/", "copies_scores", 2)));
}

TEST_CASE("a file comes back whole, with the keys and arrays that no model computes with") {
  const std::string original = fixture("released/gaps_oblimin.npz");
  std::string listed = header_of(original)["arrays"];
  listed.insert(1, "\"later\", ");
  const std::string names = R"(["caf\u00e9", "\ud83d\ude00", "a\"\n", 3, ["tuple", 1, "x"], null, "g"])";
  const std::string bytes =
      with_keys(original, {{"arrays", listed}, {"later", "{\"a\": [1.5]}"}, {"names", names}},
                {{"later", file::to_npy(VectorXd(VectorXd::Ones(2)))}});
  const Model model = from_bytes(bytes);
  CHECK(model.names() == std::vector<std::string>{"caf\xc3\xa9", "\xf0\x9f\x98\x80", "a\"\n", "3",
                                                  R"(["tuple", 1, "x"])", "null", "g"});
  CHECK(model.rotation() == "oblimin");
  const std::string again = to_bytes(model);
  CHECK(are_same(from_bytes(again), model));
  CHECK(member(again, "later") == member(bytes, "later"));
  auto before = header_of(bytes), after = header_of(again);
  before.erase("arrays"), after.erase("arrays");
  CHECK(before == after);
}

TEST_CASE("a model of every kind survives its file") {
  const Model plain(random_block(6, 0), VectorXd::Ones(6)), whole(every_part());
  for (const Model& model : {plain, plain.rotate(), whole, whole.rotate(factorfit::Rotation::promax)})
    CHECK(are_same(from_bytes(to_bytes(model)), model));
  CHECK(header_of(to_bytes(plain))["version"] == "1");
  CHECK(header_of(to_bytes(whole))["version"] == "3");
}

TEST_CASE("a file that cannot be read says why") {
  const std::string good = fixture("released/2/copies.npz");
  const auto says = [](const std::string& bytes, const char* words) {
    return is_refused([&] { from_bytes(bytes); }, words);
  };
  CHECK(says("", "it is empty"));
  CHECK(says("a,b\n1,2\n", "not an .npz"));
  CHECK(says(fixture("released/expected.npz"), "no factorfit header"));
  CHECK(says(good.substr(0, good.size() / 2), "cut short"));
  CHECK(says(with_keys(good, {{"version", "99"}}), "newer factorfit"));
  CHECK(says(with_keys(good, {{"names", std::string(100'000, '[')}}), "nested"));
  CHECK(says(with_keys(good, {{"arrays", R"(["loadings", "noise_variance", "scale"])"}}), "not listed"));
  for (const file::Shape& shape : {file::Shape{1LL << 40, 1LL << 24}, {0, 1LL << 50}})
    CHECK(says(with_keys(good, {}, {{"loadings", file::npy_preamble("<f8", shape)}}), "claims a shape"));
  std::string changed = good;
  changed[good.find("\"version\"") + 1] ^= 1;
  CHECK(says(changed, "checksum"));
  changed = good;
  changed[good.find(file::kDirectoryEntry) + 10] = 8;
  CHECK(says(changed, "compressed"));
}

TEST_CASE("saving replaces a file whole, or leaves it alone") {
  const TemporaryFolder folder;
  const fs::path path = folder.path / "model";
  const Model model(every_part()), unwritable(random_block(2, 1), VectorXd::Ones(2), {}, {{0, 1, 1.0}});
  CHECK(is_refused([&] { factorfit::load(path); }, "cannot be opened"));
  CHECK(is_refused([&] { factorfit::load(folder.path); }, "is not a file"));
  CHECK(is_refused([&] { factorfit::save(model, folder.path); }, "not a file"));
  CHECK(is_refused([&] { factorfit::save(model, path / "below"); }, "cannot be written"));
  factorfit::save(model.rotate(), path);
  factorfit::save(model, path);
  CHECK(is_refused([&] { factorfit::save(unwritable, path); }, "first of its group"));
  CHECK(are_same(factorfit::load(path), model));
  CHECK(std::distance(fs::directory_iterator(folder.path), {}) == 1);
}

/// Changes that keep much of the structure, so that they reach the later checks too.
void mutate(std::string& bytes, factorfit::detail::Random& random) {
  const std::string words[] = {"0",
                               "-1",
                               "99999999999",
                               "[",
                               "{",
                               "\"",
                               "\\u",
                               "null",
                               "(), ",
                               "True",
                               std::string(8, '\xff'),
                               std::string(8, '\0'),
                               std::string(8, '\x7f')};
  const std::size_t at = random.next() % (bytes.size() + 1), length = random.next() % 9;
  const std::string& word = words[random.next() % std::size(words)];
  switch (random.next() % 6) {
    case 0:
      bytes.erase(at, length);
      break;
    case 1:
      bytes.insert(at, word);
      break;
    case 2:
    case 3:
      bytes.replace(at, word.size(), word);
      break;
    default:
      if (at < bytes.size()) bytes[at] = static_cast<char>(bytes[at] ^ 1 << length % 8);
  }
}

// Set FACTORFIT_FUZZ_ROUNDS for a longer run.
TEST_CASE("a mutated file is refused, or gives a model that works") {
  const char* const wanted = std::getenv("FACTORFIT_FUZZ_ROUNDS");
  const long rounds = wanted ? std::atol(wanted) : 600;
  const Members seeds[] = {members_of(fixture("released/2/copies.npz")),
                           members_of(to_bytes(Model(every_part())))};
  const std::string archives[] = {fixture("released/2/copies.npz"), archive_of(seeds[1])};
  factorfit::detail::Random random(26);
  long accepted = 0;
  for (long round = 0; round < rounds; ++round) {
    std::string bytes = archives[round % 2];
    Members members = seeds[round % 2];
    // Two rounds in three mend the checksums, which would stop nearly every change.
    std::string& victim =
        round % 3 == 0 ? bytes : std::next(members.begin(), random.next() % members.size())->second;
    for (auto count = random.next() % 3; count < 3; ++count) mutate(victim, random);
    try {
      const Model model = from_bytes(round % 3 == 0 ? bytes : archive_of(members));
      ++accepted;
      model.without_covariates().scores(model.mean().transpose(), factorfit::Scores::bartlett);
      to_bytes(model);
    } catch (const factorfit::InputError&) {
    }
  }
  CHECK(accepted > rounds / 50);
  CHECK(accepted < rounds / 2);
}

}  // namespace file_tests
