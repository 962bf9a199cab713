// Prints a link's estimates, one a line: all of them, or the first COUNT.
#include <iostream>

#include "qptd.hpp"

int main(int argc, char** argv) try {
    if (argc < 2 || argc > 4) throw std::runtime_error("usage: subscriber LINK [ENDPOINT [COUNT]]");
    zmq::context_t context;
    qptd::Subscriber subscriber(context, argc > 2 ? argv[2] : "tcp://127.0.0.1:5556", argv[1], qptd::Keys::from_environment());
    for (long left = argc > 3 ? std::atol(argv[3]) : -1; left != 0; --left) {
        const auto estimate = subscriber.newest(std::chrono::seconds(10));
        if (!estimate) throw std::runtime_error("nothing was published for 10 s");
        std::cout << estimate->link << " batches " << estimate->batches << ' ' << estimate->status;
        for (const auto& [basis, rate] : estimate->qber)
            if (rate) std::cout << " QBER_" << basis << ' ' << *rate;
        std::cout << std::endl;
    }
} catch (const std::exception& error) {
    std::cerr << "subscriber: " << error.what() << '\n';
    return 1;
}
