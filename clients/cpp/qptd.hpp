// qptd's messages and sockets for C++17, on libzmq (through cppzmq) and msgpack.
#pragma once

#include <algorithm>
#include <chrono>
#include <complex>
#include <cstdint>
#include <cstdlib>
#include <fstream>
#include <functional>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include <msgpack.hpp>
#include <zmq.hpp>

namespace qptd {

using Counts = std::vector<std::vector<std::uint64_t>>;  // [prepare][measure]
using Matrix = std::vector<std::vector<std::complex<double>>>;
using Rows = std::vector<std::vector<double>>;
using Drives = std::map<std::string, std::vector<double>>;  // by side: "before", "after" or both
using Map = std::map<std::string, msgpack::object>;

struct Cell {
    std::string prepare, measure;
    double counts = 0;
    std::optional<double> trials;
};

// What is left empty is not sent.
struct Batch {
    std::string link, source, run;
    std::uint64_t seq = 0;
    double t = 0, dt = 0;
    Counts counts;
    Rows readings{};            // in place of counts, if they are not whole numbers
    std::vector<Cell> cells{};  // or in place of those, if only a few were measured
    Rows trials{}, background{};
    std::vector<double> sent{};
    std::map<std::string, Matrix> applied{};  // by side
    Drives drive{};
};

struct Estimate {
    std::string link, status;
    std::uint64_t batches = 0;
    std::optional<double> t, error_95;
    Matrix chi, correction;  // empty until there is one
    std::map<std::string, std::optional<double>> qber;
    Drives drive{};  // empty means hold
};

using Packer = msgpack::packer<msgpack::sbuffer>;

inline void encode_matrix(Packer& out, const Matrix& matrix) {
    Rows re(matrix.size()), im(matrix.size());
    for (std::size_t i = 0; i < matrix.size(); ++i)
        for (const auto& entry : matrix[i]) {
            re[i].push_back(entry.real());
            im[i].push_back(entry.imag());
        }
    out.pack_map(2).pack("re").pack(re).pack("im").pack(im);
}

inline std::string encode(const Batch& batch) {
    if (!batch.counts.empty() && !batch.readings.empty()) throw std::invalid_argument("give counts or readings, not both");
    msgpack::sbuffer body, head;
    Packer out(body);
    std::uint32_t keys = 0;
    const auto key = [&](const char* name) -> Packer& { return ++keys, out.pack(name); };
    const auto optional = [&](const char* name, const auto& value) {
        if (!value.empty()) key(name).pack(value);
    };
    key("v").pack(1);
    key("link").pack(batch.link);
    key("source").pack(batch.source);
    key("run").pack(batch.run);
    key("seq").pack(batch.seq);
    key("t").pack(batch.t);
    key("dt").pack(batch.dt);
    optional("counts", batch.counts);
    optional("counts", batch.readings);
    optional("trials", batch.trials);
    optional("background", batch.background);
    optional("sent", batch.sent);
    optional("drive", batch.drive);
    if (!batch.cells.empty()) key("cells").pack_array(batch.cells.size());
    for (const auto& cell : batch.cells) {
        out.pack_array(cell.trials ? 4 : 3).pack(cell.prepare).pack(cell.measure).pack(cell.counts);
        if (cell.trials) out.pack(*cell.trials);
    }
    if (!batch.applied.empty()) key("applied").pack_map(batch.applied.size());
    for (const auto& [side, unitary] : batch.applied) encode_matrix(out.pack(side), unitary);
    Packer(head).pack_map(keys);
    return std::string(head.data(), head.size()).append(body.data(), body.size());
}

inline Matrix decode_matrix(const msgpack::object& object) {
    const auto parts = object.as<std::map<std::string, std::vector<std::vector<double>>>>();
    Matrix matrix(parts.at("re").size());
    for (std::size_t i = 0; i < matrix.size(); ++i)
        for (std::size_t j = 0; j < matrix.size(); ++j)
            matrix[i].emplace_back(parts.at("re").at(i).at(j), parts.at("im").at(i).at(j));
    return matrix;
}

// Keys that are not asked for are ignored, so later releases of the daemon work too.
inline Estimate decode_estimate(const std::string& frame) {
    const auto handle = msgpack::unpack(frame.data(), frame.size());
    const auto map = handle->as<Map>();
    Estimate estimate;
    map.at("link").convert(estimate.link);
    map.at("status").convert(estimate.status);
    map.at("batches").convert(estimate.batches);
    map.at("t").convert(estimate.t);
    map.at("error_95").convert(estimate.error_95);
    map.at("qber").convert_if_not_nil(estimate.qber);
    if (!map.at("chi").is_nil()) estimate.chi = decode_matrix(map.at("chi"));
    if (!map.at("correction").is_nil()) estimate.correction = decode_matrix(map.at("correction").as<Map>().at("unitary"));
    if (map.count("drive")) map.at("drive").convert_if_not_nil(estimate.drive);
    return estimate;
}

// For CURVE: the paths of this client's .key_secret file and of the daemon's .key file. Both are empty without it.
struct Keys {
    std::string key, server_key;

    static Keys from_environment() {
        const char *key = std::getenv("QPTD_KEY"), *server_key = std::getenv("QPTD_SERVER_KEY");
        return {key ? key : "", server_key ? server_key : ""};
    }
};

inline std::string read_key(const std::string& path, const std::string& kind) {
    std::ifstream file(path);
    for (std::string line; std::getline(file, line);)
        if (line.find(kind + "-key") < line.find('"') && line.find('"') != std::string::npos)
            return line.substr(line.find('"') + 1, 40);
    throw std::runtime_error("cannot read a " + kind + " key from '" + path + "'");
}

inline zmq::socket_t open_socket(zmq::context_t& context, zmq::socket_type type, const std::string& endpoint, const Keys& keys) {
    zmq::socket_t socket(context, type);
    if (!keys.key.empty() || !keys.server_key.empty()) {
        socket.set(zmq::sockopt::curve_secretkey, read_key(keys.key, "secret"));
        socket.set(zmq::sockopt::curve_publickey, read_key(keys.key, "public"));
        socket.set(zmq::sockopt::curve_serverkey, read_key(keys.server_key, "public"));
    }
    socket.set(zmq::sockopt::linger, 0);
    socket.set(zmq::sockopt::tcp_keepalive, 1);
    socket.set(zmq::sockopt::tcp_keepalive_idle, 10);
    socket.connect(endpoint);
    return socket;
}

// Seconds without a word after which a new socket is tried. ZeroMQ never reconnects one whose key was denied.
inline constexpr int kSilence = 5;

// Sends one batch at a time, and sends it again until the daemon answers. The daemon counts a repeat once.
class Detector {
public:
    Detector(zmq::context_t& context, const std::string& endpoint, const Keys& keys = {})
        : open_([&context, endpoint, keys] { return open_socket(context, zmq::socket_type::dealer, endpoint, keys); }),
          socket_(open_()) {}

    // Returns false if the daemon counted the batch but could not store it.
    // Throws if the batch is refused, or has no answer after that many seconds.
    bool send(const Batch& batch, int seconds = 30) {
        const auto frame = encode(batch);
        for (int attempt = 0; attempt < seconds; ++attempt) {
            if (attempt && attempt % kSilence == 0) socket_ = open_();
            socket_.set(zmq::sockopt::rcvtimeo, 1000);
            socket_.send(zmq::buffer(frame), zmq::send_flags::dontwait);
            for (zmq::message_t message; socket_.recv(message);) {
                const auto handle = msgpack::unpack(message.data<char>(), message.size());
                const auto reply = handle->as<Map>();
                if (reply.at("seq").as<std::optional<std::uint64_t>>() != batch.seq || reply.count("retry")) continue;
                if (reply.at("ok").as<bool>() || reply.count("counted")) return !reply.count("counted");
                throw std::runtime_error("batch " + std::to_string(batch.seq) + " was refused: " + reply.at("error").as<std::string>());
            }
        }
        socket_ = open_();
        throw std::runtime_error("no reply from the daemon");
    }

private:
    std::function<zmq::socket_t()> open_;
    zmq::socket_t socket_;
};

// Receives one link's estimates. It reconnects by itself, and drops repeats.
class Subscriber {
public:
    Subscriber(zmq::context_t& context, const std::string& endpoint, const std::string& link, const Keys& keys = {})
        : open_([&context, endpoint, link, keys] {
              auto socket = open_socket(context, zmq::socket_type::sub, endpoint, keys);
              socket.set(zmq::sockopt::subscribe, "chi/" + link + "/");
              return socket;
          }),
          socket_(open_()) {}

    // The newest estimate that has arrived, or nothing if none does in time.
    std::optional<Estimate> newest(std::chrono::milliseconds timeout) {
        using std::chrono::milliseconds;
        const auto start = Clock::now();
        bool fresh = false;
        for (zmq::message_t topic, body;;) {
            const auto left = timeout - std::chrono::duration_cast<milliseconds>(Clock::now() - start);
            const auto wait = timeout.count() < 0 ? 1000 : std::clamp<long long>(left.count(), 0, 1000);  // below 0: for ever
            socket_.set(zmq::sockopt::rcvtimeo, fresh ? 0 : static_cast<int>(wait));
            if (socket_.recv(topic)) {
                heard_ = Clock::now();
                if (!socket_.recv(body) || body.to_string_view() == last_) continue;
                last_ = body.to_string();
                fresh = true;
                continue;
            }
            if (fresh) return decode_estimate(last_);
            if (Clock::now() - heard_ > std::chrono::seconds(kSilence)) socket_ = open_(), heard_ = Clock::now();
            if (wait < 1000) return std::nullopt;
        }
    }

private:
    using Clock = std::chrono::steady_clock;
    std::function<zmq::socket_t()> open_;
    zmq::socket_t socket_;
    Clock::time_point heard_ = Clock::now();
    std::string last_;
};

}  // namespace qptd
