// Checks the codec against the golden messages in the given directory, as the Python tests do.
#include <iostream>
#include <iterator>

#include "qptd.hpp"

static std::string read(const std::string& path) {
    std::ifstream file(path, std::ios::binary);
    if (!file) throw std::runtime_error("cannot read " + path);
    return {std::istreambuf_iterator<char>(file), {}};
}

static void check(bool holds, const char* what) {
    if (!holds) throw std::runtime_error(std::string(what) + " differs");
}

int main(int argc, char** argv) try {
    const std::string directory = argc > 1 ? argv[1] : "../golden";
    const qptd::Counts counts{{990, 10, 500, 500}, {10, 990, 500, 500}, {500, 500, 500, 990}, {500, 500, 10, 500}};
    check(qptd::encode({"roof", "alice", "r1", 17, 1800000000.25, 0.02, counts}) == read(directory + "/batch.msgpack"), "the batch");

    qptd::Batch whole{"roof", "alice", "r1", 18, 1800000000.5, 0.25, {}}, sparse = whole;
    whole.readings = {{1.5, 2.5}, {3.5, 4.5}};
    whole.trials = {{9.5, 8.5}, {7.5, 6.5}};
    whole.background = {{0.5, 0.25}, {0.25, 0.5}};
    whole.sent = {1000.5, 2000.5};
    whole.drive = {{"after", {10.5, 20.5}}};
    whole.applied = {{"before", {{{0.5, 0.5}, {0.5, -0.5}}, {{0.5, -0.5}, {0.5, 0.5}}}}};
    sparse.cells = {{"H", "D", 1.5, 2.5}};
    check(qptd::encode(whole) + qptd::encode(sparse) == read(directory + "/keys.msgpack"), "a batch with optional keys");

    const auto estimate = qptd::decode_estimate(read(directory + "/estimate.msgpack"));
    const auto near = [](std::complex<double> a, std::complex<double> b) { return std::abs(a - b) < 0.01; };
    check(estimate.link == "roof" && estimate.status == "ok" && estimate.batches == 1 && estimate.t == 1800000000.25, "the head");
    check(near(estimate.chi.at(0).at(3), {0, -0.98}), "chi");
    check(near(estimate.correction.at(1).at(1) / estimate.correction.at(0).at(0), {0, -1}), "the correction");
    check(near(*estimate.qber.at("Z"), 0.01) && near(*estimate.qber.at("X"), 0.5), "the QBER");
    std::cout << "golden messages match\n";
} catch (const std::exception& error) {
    std::cerr << "golden: " << error.what() << '\n';
    return 1;
}
