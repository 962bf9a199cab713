// Sends each line of standard input as a batch: its dt, then its counts, row by row.
#include <iostream>
#include <random>
#include <sstream>

#include "qptd.hpp"

int main(int argc, char** argv) try {
    if (argc < 3 || argc > 4) throw std::runtime_error("usage: detector LINK COLUMNS [ENDPOINT]");
    const auto columns = std::strtoul(argv[2], nullptr, 10);
    zmq::context_t context;
    qptd::Detector detector(context, argc > 3 ? argv[3] : "tcp://127.0.0.1:5555", qptd::Keys::from_environment());
    qptd::Batch batch;
    batch.link = argv[1];
    batch.source = "cpp";
    batch.run = std::to_string(std::random_device()()) + std::to_string(std::random_device()());
    for (std::string line; std::getline(std::cin, line); ++batch.seq) {
        std::istringstream numbers(line);
        numbers >> batch.dt;
        batch.counts.clear();
        for (std::uint64_t count; numbers >> count;) {
            if (batch.counts.empty() || batch.counts.back().size() == columns) batch.counts.emplace_back();
            batch.counts.back().push_back(count);
        }
        if (!numbers.eof()) throw std::runtime_error("line " + std::to_string(batch.seq + 1) + " is not dt and whole counts");
        batch.t = std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
        if (!detector.send(batch)) std::cerr << "detector: batch " << batch.seq << " was counted but not stored\n";
    }
    std::cout << batch.seq << " batches acknowledged\n";
} catch (const std::exception& error) {
    std::cerr << "detector: " << error.what() << '\n';
    return 1;
}
