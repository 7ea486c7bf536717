// What each instruction does, by NVIDIA's "Parallel Thread Execution ISA". Any that is not here is refused.
//
// Arithmetic on floats is here only with `.rn`. Without it ptxas may fuse or approximate, and a card's bits would differ.
#pragma once
#include <bit>
#include <cmath>
#include <limits>
#include <string>
#include <type_traits>

#include "warp.h"

using Handler = void (*)(Warp &, const Instruction &);
using Table = std::map<std::string, Handler>;
template <class T> constexpr int BITS = 8 * sizeof(T);

template <class T> T as(uint64_t bits) {
  if constexpr (std::is_same_v<T, double>) return std::bit_cast<double>(bits);
  else if constexpr (std::is_same_v<T, float>) return std::bit_cast<float>(uint32_t(bits));
  else if constexpr (std::is_same_v<T, bool>) return bits & 1;
  else return T(bits);
}

template <class T> uint64_t bits_of(T value) {
  if constexpr (std::is_same_v<T, double>) return std::bit_cast<uint64_t>(value);
  else if constexpr (std::is_same_v<T, float>) return std::bit_cast<uint32_t>(value);
  else return uint64_t(value);
}

// The formula is given its operands' raw bits.
template <class Formula> Handler on_each_lane(Formula) {
  return [](Warp &warp, const Instruction &instruction) {
    auto operand = [&](size_t i) { return warp.registers[instruction.read[std::min(i, instruction.read.size() - 1)]].data(); };
    const uint64_t *a = operand(0), *b = operand(1), *c = operand(2), *d = operand(3);
    Lanes found;
    for (int lane = 0; lane < LANES; lane++) found[lane] = bits_of(Formula{}(a[lane], b[lane], c[lane], d[lane]));
    warp.write(instruction.written[0], found);
  };
}

// In a formula, a, b and c are the operands as T, and B, C and D their raw bits.
#define EACH(Result, formula)                                          \
  on_each_lane([](uint64_t A, uint64_t B, uint64_t C, uint64_t D) {    \
    [[maybe_unused]] T a = as<T>(A), b = as<T>(B), c = as<T>(C);       \
    return Result(formula);                                            \
  })

template <class T> void load(Warp &warp, const Instruction &instruction) {
  size_t count = instruction.written.size();
  for (int lane = 0; lane < LANES; lane++) {
    if (!warp.active[lane]) continue;
    uint64_t address = warp.registers[instruction.read[0]][lane] + instruction.offset;
    T values[4];
    std::memcpy(values, warp.at(address, count * sizeof(T), instruction.space, lane), count * sizeof(T));
    for (size_t i = 0; i < count; i++) warp.registers[instruction.written[i]][lane] = bits_of(values[i]);
  }
}

template <class T> void store(Warp &warp, const Instruction &instruction) {
  size_t count = instruction.read.size() - 1;
  for (int lane = 0; lane < LANES; lane++) {
    if (!warp.active[lane]) continue;
    uint64_t address = warp.registers[instruction.read[0]][lane] + instruction.offset;
    T values[4];
    for (size_t i = 0; i < count; i++) values[i] = as<T>(warp.registers[instruction.read[i + 1]][lane]);
    std::memcpy(warp.at(address, count * sizeof(T), instruction.space, lane), values, count * sizeof(T));
  }
}

template <class T> void add_moves(Table &table, const std::string &type) {
  table["ld" + type] = load<T>;
  table["st" + type] = store<T>;
  table["mov" + type] = EACH(T, a);
  table["selp" + type] = EACH(T, C & 1 ? a : b);
}

template <class T> void add_logic(Table &table, const std::string &type) {
  table["and" + type] = EACH(T, a & b);
  table["or" + type] = EACH(T, a | b);
  table["xor" + type] = EACH(T, a ^ b);
  table["not" + type] = EACH(T, a ^ T(-1));
}

template <class T> void add_comparisons(Table &table, const std::string &type) {
  table["setp.eq" + type] = EACH(bool, a == b);
  table["setp.ne" + type] = EACH(bool, a < b || a > b);
  table["setp.lt" + type] = EACH(bool, a < b);
  table["setp.le" + type] = EACH(bool, a <= b);
  table["setp.gt" + type] = EACH(bool, a > b);
  table["setp.ge" + type] = EACH(bool, a >= b);
}

template <class T> T shifted_right(T a, uint32_t by) { return by < BITS<T> ? a >> by : a < 0 ? -1 : 0; }

template <class T> T bit_field(T a, uint32_t first, uint32_t length) {
  length = std::min<uint32_t>(length, BITS<T>);
  return length ? T(T(shifted_right(a, first) << (BITS<T> - length)) >> (BITS<T> - length)) : 0;
}

template <class T> T with_bit_field(T field, T into, uint32_t first, uint32_t length) {
  T mask = first < BITS<T> ? (length < BITS<T> ? (T(1) << length) - 1 : T(-1)) << first : 0;
  return mask ? (into & ~mask) | (field << first & mask) : into;
}

template <class T> void add_bits(Table &table, const std::string &type) {
  add_moves<T>(table, type), add_logic<T>(table, type), add_comparisons<T>(table, type);
  table["shl" + type] = EACH(T, uint32_t(B) < BITS<T> ? a << uint32_t(B) : 0);
  table["shr" + type] = EACH(T, shifted_right(a, B));
  table["bfi" + type] = EACH(T, with_bit_field(a, b, C & 0xFF, D & 0xFF));
}

template <class T, class Wide> void add_whole_numbers(Table &table, const std::string &type) {
  add_moves<T>(table, type), add_comparisons<T>(table, type);
  table["add" + type] = EACH(T, a + b);
  table["sub" + type] = EACH(T, a - b);
  table["neg" + type] = EACH(T, -a);
  table["abs" + type] = EACH(T, a < 0 ? -a : a);
  table["min" + type] = EACH(T, std::min(a, b));
  table["max" + type] = EACH(T, std::max(a, b));
  table["mul.lo" + type] = EACH(T, a * b);
  table["mul.hi" + type] = EACH(T, Wide(a) * b >> BITS<T>);
  table["mul.wide" + type] = EACH(uint64_t, Wide(a) * b);
  table["mad.lo" + type] = EACH(T, a * b + c);
  table["mad.wide" + type] = EACH(uint64_t, Wide(a) * b + C);
  table["div" + type] = EACH(T, b ? Wide(a) / b : -1);
  table["rem" + type] = EACH(T, b ? Wide(a) % b : -1);
  table["shr" + type] = EACH(T, shifted_right(a, B));
  table["bfe" + type] = EACH(T, bit_field(a, B & 0xFF, C & 0xFF));
}

template <class T> void add_floats(Table &table, const std::string &type) {
  add_moves<T>(table, type), add_comparisons<T>(table, type);
  table["add.rn" + type] = EACH(T, a + b);
  table["sub.rn" + type] = EACH(T, a - b);
  table["mul.rn" + type] = EACH(T, a * b);
  table["div.rn" + type] = EACH(T, a / b);
  table["rcp.rn" + type] = EACH(T, 1 / a);
  table["fma.rn" + type] = EACH(T, std::fma(a, b, c));
  table["sqrt.rn" + type] = EACH(T, std::sqrt(a));
  table["neg" + type] = EACH(T, -a);
  table["abs" + type] = EACH(T, std::abs(a));
  table["copysign" + type] = EACH(T, std::copysign(b, a));
  table["min" + type] = EACH(T, a < b || b != b || (a == b && std::signbit(a)) ? a : b);
  table["max" + type] = EACH(T, a > b || b != b || (a == b && std::signbit(b)) ? a : b);
  table["setp.equ" + type] = EACH(bool, !(a < b || a > b));
  table["setp.neu" + type] = EACH(bool, a != b);
  table["setp.ltu" + type] = EACH(bool, !(a >= b));
  table["setp.leu" + type] = EACH(bool, !(a > b));
  table["setp.gtu" + type] = EACH(bool, !(a <= b));
  table["setp.geu" + type] = EACH(bool, !(a < b));
  table["setp.num" + type] = EACH(bool, a == a && b == b);
  table["setp.nan" + type] = EACH(bool, a != a || b != b);
  table["cvt.rmi" + type + type] = EACH(T, std::floor(a));
  table["cvt.rpi" + type + type] = EACH(T, std::ceil(a));
  table["cvt.rzi" + type + type] = EACH(T, std::trunc(a));
  table["cvt.rni" + type + type] = EACH(T, std::nearbyint(a));
}

// It saturates. NaN gives zero, or if either type has 64 bits, the highest bit alone.
template <class Whole, class Float> Whole truncated(Float a) {
  using Limits = std::numeric_limits<Whole>;
  if (a != a) return sizeof(Whole) == 8 || sizeof(Float) == 8 ? Whole(1) << (BITS<Whole> - 1) : 0;
  return a >= Float(Limits::max()) ? Limits::max() : a <= Float(Limits::min()) ? Limits::min() : Whole(a);
}

template <class T> void add_conversions(Table &table, const std::string &type) {
  table["cvt.s16" + type] = EACH(int16_t, a), table["cvt.u16" + type] = EACH(uint16_t, a);
  table["cvt.s32" + type] = EACH(int32_t, a), table["cvt.u32" + type] = EACH(uint32_t, a);
  table["cvt.s64" + type] = EACH(int64_t, a), table["cvt.u64" + type] = EACH(uint64_t, a);
  table["cvt.rn.f32" + type] = EACH(float, a), table["cvt.rn.f64" + type] = EACH(double, a);
}

template <class T> void add_float_conversions(Table &table, const std::string &type) {
  table["cvt.rzi.s32" + type] = EACH(int32_t, truncated<int32_t>(a));
  table["cvt.rzi.u32" + type] = EACH(uint32_t, truncated<uint32_t>(a));
  table["cvt.rzi.s64" + type] = EACH(int64_t, truncated<int64_t>(a));
  table["cvt.rzi.u64" + type] = EACH(uint64_t, truncated<uint64_t>(a));
  table[sizeof(T) == 8 ? "cvt.rn.f32.f64" : "cvt.f64.f32"] = sizeof(T) == 8 ? EACH(float, a) : EACH(double, a);
}

inline void unpack(Warp &warp, const Instruction &instruction) {
  Lanes low = warp.registers[instruction.read[0]], high = low;
  for (uint64_t &bits : high) bits >>= 32;
  warp.write(instruction.written[0], low), warp.write(instruction.written[1], high);
}

inline Table all_instructions() {
  Table table;
  add_bits<uint16_t>(table, ".b16"), add_bits<uint32_t>(table, ".b32"), add_bits<uint64_t>(table, ".b64");
  add_moves<uint8_t>(table, ".b8"), add_moves<uint8_t>(table, ".u8"), add_moves<int8_t>(table, ".s8");
  add_moves<bool>(table, ".pred"), add_logic<bool>(table, ".pred");
  add_whole_numbers<int16_t, int64_t>(table, ".s16"), add_whole_numbers<uint16_t, uint64_t>(table, ".u16");
  add_whole_numbers<int32_t, int64_t>(table, ".s32"), add_whole_numbers<uint32_t, uint64_t>(table, ".u32");
  add_whole_numbers<int64_t, __int128>(table, ".s64"), add_whole_numbers<uint64_t, __uint128_t>(table, ".u64");
  add_floats<float>(table, ".f32"), add_floats<double>(table, ".f64");
  add_conversions<int8_t>(table, ".s8"), add_conversions<uint8_t>(table, ".u8");
  add_conversions<int16_t>(table, ".s16"), add_conversions<uint16_t>(table, ".u16");
  add_conversions<int32_t>(table, ".s32"), add_conversions<uint32_t>(table, ".u32");
  add_conversions<int64_t>(table, ".s64"), add_conversions<uint64_t>(table, ".u64");
  add_float_conversions<float>(table, ".f32"), add_float_conversions<double>(table, ".f64");
  using T = uint32_t;
  table["shf.l.wrap.b32"] = EACH(T, (uint64_t(b) << 32 | a) << (c & 31) >> 32);
  table["shf.r.wrap.b32"] = EACH(T, (uint64_t(b) << 32 | a) >> (c & 31));
  table["pack.b64"] = EACH(uint64_t, uint64_t(b) << 32 | a);  // these two are forms of mov
  table["unpack.b64"] = unpack;
  return table;
}
