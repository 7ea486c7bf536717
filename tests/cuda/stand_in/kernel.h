// PTX's text as a list of instructions, and a launch of it.
#pragma once
#include <functional>
#include <sstream>
#include <stdexcept>

#include "instructions.h"

class Kernel {
 public:
  std::string name;
  int capability = 0;  // the least that it needs, as 50 for 5.0
  size_t most_threads = 1024, local_size = 0;
  std::vector<int> parameters;  // their registers. Each has 64 bits.

  // Throws std::invalid_argument, with what the driver would put in its log.
  explicit Kernel(const std::string &ptx) {
    std::string text = without_comments(ptx);
    size_t opening = text.find('{'), closing = text.rfind('}');
    if (closing == text.npos || opening > closing) throw std::invalid_argument("there is no kernel");
    read_heading(words_of(text.substr(0, opening)));
    std::istringstream body(text.substr(opening + 1, closing - opening - 1));
    for (std::string statement; std::getline(body, statement, ';');) read_statement(statement);
    for (auto &[place, label] : branches) {
      if (!label.empty() && !labels.contains(label)) throw std::invalid_argument("unknown label " + label);
      code[place].target = label.empty() ? code.size() : labels[label];
    }
  }

  // Returns the bytes of local memory that were read and written. `after_warp` may throw.
  uint64_t run(unsigned blocks, unsigned threads, const std::vector<uint64_t> &arguments, Regions regions,
               const std::function<void()> &after_warp) const {
    Warp warp{std::vector<Lanes>(numbers.size()), std::move(regions), local_size};
    std::memset(warp.registers.data(), UNWRITTEN, warp.registers.size() * sizeof(Lanes));
    for (auto [number, bits] : literals) warp.registers[number].fill(bits);
    for (size_t i = 0; i < parameters.size(); i++) warp.registers[parameters[i]].fill(arguments[i]);
    for (unsigned block = blocks; block--;) {  // backwards, so that no order can be relied on
      for (unsigned first = 0; first < threads; first += LANES) {
        warp.registers[BLOCK].fill(block), warp.registers[THREADS].fill(threads);
        for (int lane = 0; lane < LANES; lane++) warp.registers[THREAD][lane] = first + lane;
        warp.run(code);
        after_warp();
      }
    }
    return warp.local_bytes_moved;
  }

 private:
  using Words = std::vector<std::string>;
  enum { BLOCK, THREADS, THREAD };
  std::map<std::string, int> numbers{{"%ctaid.x", BLOCK}, {"%ntid.x", THREADS}, {"%tid.x", THREAD}}, labels;
  std::map<int, uint64_t> literals;
  std::map<int, std::string> branches;  // a return has no label
  std::vector<Instruction> code;

  static std::string without_comments(const std::string &ptx) {
    std::istringstream lines(ptx);
    std::string text;
    for (std::string line; std::getline(lines, line);) text += line.substr(0, line.find("//")) + "\n";
    return text;
  }

  static Words words_of(std::string text, std::string_view separators = ",()[]{}") {
    std::ranges::replace_if(text, [&](char letter) { return separators.find(letter) != separators.npos; }, ' ');
    std::istringstream stream(text);
    Words words;
    for (std::string word; stream >> word;) words.push_back(word);
    return words;
  }

  static bool remove(std::string &text, const std::string &part) {
    size_t place = text.find(part);
    if (place != text.npos) text.erase(place, part.size());
    return place != text.npos;
  }

  int register_of(const std::string &word) {
    int number = numbers.try_emplace(word, numbers.size()).first->second;
    if (word.starts_with("0d") || word.starts_with("0f")) literals[number] = std::stoull(word.substr(2), nullptr, 16);
    else if (std::isdigit(word[0]) || word[0] == '-') literals[number] = std::stoull(word, nullptr, 0);
    return number;
  }

  void read_heading(const Words &words) {
    for (size_t i = 0; i + 1 < words.size(); i++) {
      const std::string &word = words[i], &following = words[i + 1];
      if (word == ".target") capability = std::stoi(following.substr(3));
      if (word == ".entry") name = following;
      if (word == ".maxntid") most_threads = std::stoul(following);
      if (word == ".func" || word == ".extern") throw std::invalid_argument("it calls a function");
      if (word == ".param" && !following.ends_with("64")) throw std::invalid_argument("a parameter has not 64 bits");
      if (!name.empty() && following.starts_with(name + "_param_")) parameters.push_back(register_of(following));
    }
  }

  void read_statement(const std::string &statement) {
    Words words = words_of(statement);
    for (; !words.empty() && words[0].ends_with(':'); words.erase(words.begin()))
      labels[words[0].substr(0, words[0].size() - 1)] = code.size();
    if (words.empty() || words[0] == ".reg" || words[0] == ".pragma") return;
    if (words[0] == ".local") {
      literals[register_of(words[words.size() - 2])] = LOCAL_REGION << OFFSET_BITS;
      local_size = std::stoul(words.back());
      return;
    }
    Instruction instruction;
    if (words[0][0] == '@') {
      instruction.unless = words[0][1] == '!';
      instruction.guard = register_of(words[0].substr(1 + instruction.unless));
      words.erase(words.begin());
    }
    if (words[0] == "ret" || words[0] == "bra" || words[0] == "bra.uni") branches[code.size()] = words.size() > 1 ? words[1] : "";
    else read_operation(words[0], {words.begin() + 1, words.end()}, statement.ends_with('}'), instruction);
    code.push_back(instruction);
  }

  void read_operation(std::string operation, Words operands, bool ends_in_vector, Instruction &instruction) {
    static const Table table = all_instructions();
    const std::string as_written = operation;
    size_t written = 1;
    if (operation.starts_with("ld.param.") || operation.starts_with("cvta.")) {
      operation = "mov.b64";  // every space has the same addresses here
    } else if (operation == "mov.b64" && operands.size() == 3) {
      operation = ends_in_vector ? "pack.b64" : "unpack.b64", written = ends_in_vector ? 1 : 2;
    } else if (operation.starts_with("ld.") || operation.starts_with("st.")) {
      instruction.space = remove(operation, ".global") ? Space::global : remove(operation, ".local") ? Space::local : Space::any;
      remove(operation, ".nc"), remove(operation, ".v2"), remove(operation, ".v4");
      written = operation[0] == 'l' ? operands.size() - 1 : 0;
      Words address = words_of(operands[written], "+");
      operands[written] = address[0], instruction.offset = address.size() > 1 ? std::stoll(address[1]) : 0;
    }
    auto found = table.find(operation);
    if (found == table.end()) throw std::invalid_argument("the stand-in has no instruction " + as_written);
    instruction.run = found->second;
    for (size_t i = 0; i < operands.size(); i++)
      (i < written ? instruction.written : instruction.read).push_back(register_of(operands[i]));
  }
};
