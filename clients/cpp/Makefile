# On Debian: apt-get install g++ make libzmq3-dev cppzmq-dev libmsgpack-cxx-dev
BUILD ?= build
CXXFLAGS ?= -O1 -Wall -Wextra

all: $(BUILD)/detector $(BUILD)/subscriber $(BUILD)/golden

$(BUILD)/%: %.cpp qptd.hpp
	mkdir -p $(BUILD)
	$(CXX) -std=c++17 -DMSGPACK_NO_BOOST $(CXXFLAGS) $< -o $@ -lzmq
