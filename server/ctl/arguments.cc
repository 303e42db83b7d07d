#include "server/ctl/arguments.h"

#include <optional>
#include <string_view>

namespace slabcached::ctl {
namespace {

constexpr char kCommonOptions[] = "admin= token-file= json help version";

bool HasWord(std::string_view list, const std::string& word) {
  return (" " + std::string(list) + " ").find(" " + word + " ") != std::string::npos;
}

class Parser {
 public:
  Parser(const std::vector<std::string>& arguments, Arguments& parsed)
      : next_(arguments.begin()), end_(arguments.end()), parsed_(parsed) {}

  absl::Status Run() {
    for (bool options_ended = false; next_ != end_;) {
      const std::string& argument = *next_++;
      absl::Status status;
      if (options_ended || ReadsItsOwn() || !argument.starts_with('-')) {
        status = TakeWord(argument);
      } else if (argument == "--") {
        options_ended = true;
      } else {
        status = TakeOption(argument == "-h"   ? "--help"
                            : argument == "-V" ? "--version"
                                               : argument);
      }
      if (!status.ok()) return status;
    }
    return Finish();
  }

 private:
  bool ReadsItsOwn() const { return parsed_.command != nullptr && parsed_.command->run == nullptr; }

  absl::Status TakeWord(const std::string& word) {
    if (parsed_.command != nullptr) {
      parsed_.call.operands.push_back(word);
      return absl::OkStatus();
    }
    if (word == "help") return TakeOption("--help");
    const std::string words = parsed_.words.empty() ? word : parsed_.words + " " + word;
    for (const CommandSpec& command : Catalog()) {
      if (command.words == words) parsed_.command = &command;
      if (command.words == words || command.words.starts_with(words + " ")) {
        parsed_.words = words;
        return absl::OkStatus();
      }
    }
    return absl::InvalidArgumentError("there is no command `" + words + "`");
  }

  absl::Status TakeOption(const std::string& argument) {
    const size_t equals = argument.find('=');
    const std::string option = argument.substr(0, equals);
    const std::string name = option.starts_with("--") ? option.substr(2) : "";
    std::optional<std::string> value;
    if (equals != std::string::npos) value = argument.substr(equals + 1);

    const CommandSpec* command = parsed_.command;
    const std::string known = kCommonOptions + (" " + std::string(command ? command->options : ""));
    const bool is_switch = HasWord(known, name);
    const bool is_setting = !is_switch && !HasWord(known, name + "=");
    if (name.empty() || (is_setting && (command == nullptr || !command->takes_settings()))) {
      return absl::InvalidArgumentError("there is no option " + option + " here");
    }
    if (is_switch && value) return absl::InvalidArgumentError(option + " takes no value");
    if (!is_switch && !value) {
      if (next_ == end_ || next_->starts_with("--")) {
        return absl::InvalidArgumentError(option + " needs a value");
      }
      value = *next_++;
    }
    if (is_setting) {
      settings_.push_back(name + "=" + *value);
    } else {
      parsed_.call.options.emplace(name, value.value_or(""));
    }
    return absl::OkStatus();
  }

  absl::Status Finish() {
    if (parsed_.call.has("help") || parsed_.call.has("version") || ReadsItsOwn()) {
      return absl::OkStatus();
    }
    if (parsed_.command == nullptr) return absl::InvalidArgumentError("name a command");
    std::vector<std::string>& operands = parsed_.call.operands;
    if (operands.size() > parsed_.command->most_operands) {
      return absl::InvalidArgumentError("`" + operands.back() + "` is one argument too many");
    }
    // The first operand is always a tenant, and goes into a path.
    if (operands.size() < parsed_.command->least_operands ||
        (!operands.empty() &&
         (operands[0].empty() || operands[0].find_first_of("/=") != std::string::npos))) {
      return absl::InvalidArgumentError(
          operands.empty() ? "name a tenant" : "`" + operands[0] + "` is not a tenant's name");
    }
    operands.insert(operands.end(), settings_.begin(), settings_.end());
    return absl::OkStatus();
  }

  std::vector<std::string>::const_iterator next_;
  const std::vector<std::string>::const_iterator end_;
  Arguments& parsed_;
  std::vector<std::string> settings_;
};

}  // namespace

absl::Status ParseArguments(const std::vector<std::string>& arguments, Arguments& parsed) {
  return Parser(arguments, parsed).Run();
}

}  // namespace slabcached::ctl
