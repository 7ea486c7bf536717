// Thirty-two threads that take each instruction together, and the memory that they may touch.
#pragma once
#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <map>
#include <span>
#include <vector>

constexpr int LANES = 32;
using Lanes = std::array<uint64_t, LANES>;  // a register: raw bits, which each instruction reads as its own type

// An address on a card is a region's number and an offset in it. The host crashes if it follows one.
constexpr int OFFSET_BITS = 40;
constexpr uint64_t OFFSET_MASK = (1ull << OFFSET_BITS) - 1, LOCAL_REGION = 0x1000, FIRST_REGION = 0x1001;
constexpr uint8_t UNWRITTEN = 0xCD;
using Regions = std::map<uint64_t, std::span<uint8_t>>;

enum class Space { any, global, local };
struct BadAddress { bool is_misaligned; };

struct Warp;
struct Instruction {
  void (*run)(Warp &, const Instruction &) = nullptr;  // none for a branch or a return
  std::vector<int> written, read;                      // registers. A literal has one too.
  int guard = -1, target = -1;
  bool unless = false;
  int64_t offset = 0;
  Space space = Space::any;
};

struct Warp {
  std::vector<Lanes> registers;
  Regions regions;
  size_t local_size = 0;  // for each thread
  std::vector<uint8_t> local;
  Lanes active;           // all ones in each lane that takes part
  uint64_t local_bytes_moved = 0;

  void write(int number, const Lanes &values) {
    uint64_t *own = registers[number].data();
    for (int lane = 0; lane < LANES; lane++) own[lane] = (values[lane] & active[lane]) | (own[lane] & ~active[lane]);
  }

  uint8_t *at(uint64_t address, size_t size, Space space, int lane) {
    uint64_t region = address >> OFFSET_BITS, offset = address & OFFSET_MASK;
    std::span<uint8_t> bytes;
    if (region == LOCAL_REGION && space != Space::global) {
      bytes = std::span(local).subspan(lane * local_size, local_size);
      local_bytes_moved += size;
    } else if (auto found = regions.find(region); found != regions.end() && space != Space::local) {
      bytes = found->second;
    }
    if (offset + size > bytes.size()) throw BadAddress{false};
    if (offset % size) throw BadAddress{true};
    return bytes.data() + offset;
  }

  // The lanes that are furthest behind go first, so those that a branch has parted meet again.
  void run(const std::vector<Instruction> &code) {
    const int end = code.size();
    std::array<int, LANES> next{};
    local.assign(LANES * local_size, UNWRITTEN);
    for (int now; (now = std::ranges::min(next)) < end;) {
      int meeting = end;
      for (int lane = 0; lane < LANES; lane++) {
        active[lane] = next[lane] == now ? ~0ull : 0;
        if (next[lane] > now) meeting = std::min(meeting, next[lane]);
      }
      for (; now < meeting && code[now].run; now++) step(code[now]);
      for (int lane = 0; lane < LANES; lane++)
        if (active[lane]) next[lane] = now == meeting ? now : passes(code[now], lane) ? code[now].target : now + 1;
    }
  }

 private:
  bool passes(const Instruction &instruction, int lane) const {
    return instruction.guard < 0 || bool(registers[instruction.guard][lane] & 1) != instruction.unless;
  }

  void step(const Instruction &instruction) {
    if (instruction.guard < 0) return instruction.run(*this, instruction);
    Lanes before = active;
    for (int lane = 0; lane < LANES; lane++) active[lane] = passes(instruction, lane) ? active[lane] : 0;
    instruction.run(*this, instruction);
    active = before;
  }
};
