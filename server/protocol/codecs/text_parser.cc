#include "server/protocol/codecs/text_parser.h"

#include <algorithm>
#include <limits>
#include <optional>

#include "server/protocol/wire/encoding.h"
#include "server/protocol/wire/messages.h"

namespace slabcached::protocol {
namespace {

using cache::kMaxKeySize;
using cache::StoreMode;

constexpr size_t kNone = std::string_view::npos;
// memcached takes a longer one for a malformed line, and so does not wait for it.
constexpr uint32_t kLongestAnnouncedValue = std::numeric_limits<int32_t>::max() - 2;

struct Command {
  std::string_view name;
  Verb verb;
  StoreMode mode = StoreMode::kSet;
};

// The most used come first.
constexpr Command kCommands[] = {
    {"get", Verb::kGet},
    {"mg", Verb::kMetaGet},
    {"set", Verb::kStore},
    {"ms", Verb::kMetaSet},
    {"gets", Verb::kGets},
    {"mn", Verb::kMetaNoop},
    {"delete", Verb::kDelete},
    {"md", Verb::kMetaDelete},
    {"add", Verb::kStore, StoreMode::kAdd},
    {"incr", Verb::kIncr},
    {"decr", Verb::kDecr},
    {"ma", Verb::kMetaArithmetic},
    {"cas", Verb::kCas},
    {"touch", Verb::kTouch},
    {"gat", Verb::kGat},
    {"gats", Verb::kGats},
    {"replace", Verb::kStore, StoreMode::kReplace},
    {"append", Verb::kStore, StoreMode::kAppend},
    {"prepend", Verb::kStore, StoreMode::kPrepend},
    {"me", Verb::kMetaDebug},
    {"version", Verb::kVersion},
    {"quit", Verb::kQuit},
};

void Identify(std::string_view name, TextRequest& request) {
  // Unrolled, each comparison is one of integers.
#pragma unroll
  for (const Command& command : kCommands) {
    if (name == command.name) {
      request.verb = command.verb;
      request.mode = command.mode;
      return;
    }
  }
  request.verb = Verb::kOther;
}

bool IsRetrieval(Verb verb) { return verb <= Verb::kGats; }

void Reject(TextRequest& request, std::string_view error) {
  request.verb = Verb::kInvalid;
  request.key = {};
  request.text = error;
}

// Looks at the last space of each stretch that a key could fill, not at every word.
bool HasLongWord(std::string_view line) {
  while (line.size() > kMaxKeySize) {
    const size_t space = line.rfind(' ', kMaxKeySize);
    if (space == kNone) return true;
    line.remove_prefix(space + 1);
  }
  return false;
}

// Reads what is left of the line; `last` is the word before that. Returns how many words it read.
size_t ReadNoreply(Words& words, std::string_view last, TextRequest& request) {
  size_t count = 0;
  for (std::string_view word = words.Next(); !word.empty(); word = words.Next(), ++count) {
    last = word;
  }
  request.noreply = last == "noreply";
  return count;
}

bool ParseValueSize(std::string_view word, uint32_t& size) {
  int64_t number = 0;
  if (!ParseStrictNumber(word, number)) return false;
  size = static_cast<uint32_t>(number);
  return number >= 0 && number <= kLongestAnnouncedValue;
}

void ExpectValue(std::string_view input, size_t size, TextRequest& request) {
  request.value_size = size;
  request.end = request.head_end + size + 2;
  request.whole = request.end <= input.size();
  if (!request.whole) return;
  const char* const value = input.data() + request.head_end;
  request.value = {value, size};
  request.terminated = value[size] == '\r' && value[size + 1] == '\n';
}

// Once its size is known, the value of a bad command is passed over. Without a size the client is
// out of step, and is told so despite noreply.
void ParseStorage(std::string_view input, Words words, TextRequest& request) {
  request.key = words.Next();
  const std::string_view flags = words.Next();
  const std::string_view exptime = words.Next();
  uint32_t size = 0;
  if (!ParseValueSize(words.Next(), size)) return Reject(request, kBadFormat);
  ExpectValue(input, size, request);
  const std::string_view cas = request.verb == Verb::kCas ? words.Next() : std::string_view();
  ReadNoreply(words, cas, request);
  if (request.key.size() > kMaxKeySize || !ParseNumber(flags, request.flags) ||
      !ParseNumber(exptime, request.exptime) ||
      (request.verb == Verb::kCas && !ParseStrictNumber(cas, request.number))) {
    return Reject(request, kBadFormat);
  }
  request.exptime = UnwrapExptime(request.exptime);
}

void ParseDelete(Words words, TextRequest& request) {
  // Surplus words are ignored, but memccapable wants an error for `delete a b c d e`.
  constexpr size_t kMostSurplus = 3;
  request.key = words.Next();
  if (ReadNoreply(words, {}, request) > kMostSurplus) return Reject(request, kError);
  if (request.key.empty() || request.key.size() > kMaxKeySize) Reject(request, kBadFormat);
}

// incr, decr and touch.
void ParseKeyAndNumber(Words words, TextRequest& request) {
  request.key = words.Next();
  const std::string_view number = words.Next();
  if (number.empty()) return Reject(request, kBadFormat);
  if (ReadNoreply(words, number, request) > 1) {
    request.noreply = false;
    return Reject(request, kError);
  }
  if (request.key.size() > kMaxKeySize) return Reject(request, kBadFormat);
  if (request.verb == Verb::kTouch) {
    if (!ParseExptime(number, request.exptime)) Reject(request, kBadExptime);
  } else if (!ParseStrictNumber(number, request.number)) {
    Reject(request, "CLIENT_ERROR invalid numeric delta argument");
  }
}

std::string_view DecodeKey(TextRequest& request) {
  const std::optional<std::string_view> key = DecodeBase64(request.key, request.decoded_key.data());
  if (!key) return "CLIENT_ERROR error decoding key";
  request.key = *key;
  return {};
}

std::optional<StoreMode> MetaStoreMode(char letter) {
  switch (letter) {
    case 'S':
      return StoreMode::kSet;
    case 'E':
      return StoreMode::kAdd;
    case 'R':
      return StoreMode::kReplace;
    case 'A':
      return StoreMode::kAppend;
    case 'P':
      return StoreMode::kPrepend;
    default:
      return std::nullopt;
  }
}

// Returns the error line, or nothing.
std::string_view ParseMetaFlags(Words words, TextRequest& request) {
  MetaFlags& flags = request.meta;
  std::string_view error = flags.Parse(words);
  if (error.empty() && flags.Has('b')) error = DecodeKey(request);
  if (!error.empty()) {
    if (request.verb == Verb::kMetaGet || request.verb == Verb::kMetaSet) return error;
    return request.verb == Verb::kMetaDebug ? kBadFormat : "CLIENT_ERROR invalid or duplicate flag";
  }
  if (request.verb == Verb::kMetaSet) {
    const std::optional<StoreMode> mode = MetaStoreMode(flags.mode('S'));
    if (!mode) return "CLIENT_ERROR invalid mode for ms M token";
    request.mode = *mode;
  } else if (request.verb == Verb::kMetaArithmetic &&
             std::string_view("I+D-").find(flags.mode('I')) == kNone) {
    return "CLIENT_ERROR invalid mode for ma M token";
  }
  if (flags.Has('O') && flags.opaque().size() > kMaxOpaqueSize) {
    return "CLIENT_ERROR opaque token too long";
  }
  return {};
}

// memcached finds these faults of a line before it looks at any flag. False if it has none.
bool RejectForForm(Words flags, TextRequest& request) {
  constexpr size_t kMostSetFlags = 17;
  size_t count = 0;
  for (std::string_view flag = flags.Next(); !flag.empty(); flag = flags.Next(), ++count) {
    if ((flag[0] >= 'A' && flag[0] <= 'z') || (flag[0] >= '0' && flag[0] <= '9')) continue;
    // The line is not understood at all, so no value is expected.
    request.end = request.head_end;
    request.whole = true;
    Reject(request, kBadFormat);
    return true;
  }
  if (request.verb != Verb::kMetaSet || count <= kMostSetFlags) return false;
  Reject(request, "CLIENT_ERROR options flags are too long");
  return true;
}

void ParseMeta(std::string_view input, Words words, TextRequest& request) {
  request.key = words.Next();
  if (request.verb == Verb::kMetaSet) {
    uint32_t size = 0;
    if (!ParseValueSize(words.Next(), size)) return Reject(request, kBadFormat);
    ExpectValue(input, size, request);
  }
  if (request.key.empty() || request.key.size() > kMaxKeySize) return Reject(request, kBadFormat);
  const std::string_view error = ParseMetaFlags(words, request);
  if (!error.empty() && !RejectForForm(words, request)) Reject(request, error);
}

// The commonest request of all, in one scan. False for anything else.
bool ParseSingleGet(std::string_view input, size_t at, TextRequest& request) {
  constexpr std::string_view kStart = "get ";
  input.remove_prefix(at);
  if (!input.starts_with(kStart)) return false;
  const char* const key = input.data() + kStart.size();
  const char* const end = key + std::min(input.size() - kStart.size(), kMaxKeySize + 2);
  const char* const stop = FindWordEnd(key, end);
  if (stop == end || stop - key < 2 || *stop != '\n' || stop[-1] != '\r') return false;
  request.verb = Verb::kGet;
  request.key = {key, stop - 1};
  request.end = at + (stop + 1 - input.data());
  return true;
}

void ParseArguments(std::string_view input, Words words, TextRequest& request) {
  switch (request.verb) {
    case Verb::kStore:
    case Verb::kCas:
      return ParseStorage(input, words, request);
    case Verb::kDelete:
      return ParseDelete(words, request);
    case Verb::kIncr:
    case Verb::kDecr:
    case Verb::kTouch:
      return ParseKeyAndNumber(words, request);
    case Verb::kMetaGet:
    case Verb::kMetaSet:
    case Verb::kMetaDelete:
    case Verb::kMetaArithmetic:
    case Verb::kMetaDebug:
      return ParseMeta(input, words, request);
    default:
      return;
  }
}

}  // namespace

bool TextParser::Parse(std::string_view input, size_t at, TextRequest& request) {
  request.key = {};
  request.whole = true;
  request.noreply = false;
  request.after = TextPlace::kLine;
  if (place_ == TextPlace::kRestOfBadLine) [[unlikely]] {
    const size_t newline = input.find('\n', at);
    request.verb = Verb::kNothing;
    request.end = newline == kNone ? input.size() : newline + 1;
    if (newline == kNone) request.after = TextPlace::kRestOfBadLine;
  } else if (place_ == TextPlace::kKeys) {
    request.verb = verb_;
    request.exptime = exptime_;
    if (!ParseKey(input, at, request)) return false;
  } else if (!ParseSingleGet(input, at, request) && !ParseLine(input, at, request)) {
    return false;
  }
  ResumeAfter(request);
  return true;
}

bool TextParser::ParseLine(std::string_view input, size_t at, TextRequest& request) {
  std::string_view line = input.substr(at, kMaxLineSize);
  const size_t newline = line.find('\n');
  if (newline == kNone && line.size() < kMaxLineSize) return false;
  line = line.substr(0, newline);
  request.end = request.head_end = at + line.size() + (newline == kNone ? 0 : 1);
  if (line.ends_with('\r')) line.remove_suffix(1);

  Words words(line, input.data() + input.size());
  Identify(words.Next(), request);
  request.text = line;
  if (newline == kNone) request.after = TextPlace::kRestOfBadLine;
  if (IsRetrieval(request.verb)) return ParseRetrieval(input, words, request);
  if (newline == kNone) {
    request.verb = Verb::kLineTooLong;
  } else {
    ParseArguments(input, words, request);
  }
  return true;
}

// A bad key fails the whole line, unless it comes after kMaxLineSize bytes of good ones.
bool TextParser::ParseRetrieval(std::string_view input, Words words, TextRequest& request) {
  const std::string_view exptime = request.verb >= Verb::kGat ? words.Next() : "0";
  const std::string_view keys = words.rest();
  if (keys.find_first_not_of(' ') == kNone) {
    Reject(request, kBadFormat);
  } else if (request.verb >= Verb::kGat && !ParseExptime(exptime, request.exptime)) {
    Reject(request, kBadExptime);
  } else if (HasLongWord(keys)) {
    Reject(request, kBadFormat);
  } else {
    return ParseKey(input, keys.data() - input.data(), request);
  }
  return true;
}

// The key is empty where there are only spaces.
bool TextParser::ParseKey(std::string_view input, size_t at, TextRequest& request) {
  const char* const end = input.data() + input.size();
  const char* const start = SkipSpaces(input.data() + at, end);
  // Room for the longest key, a carriage return and a newline.
  const size_t window = std::min<size_t>(end - start, kMaxKeySize + 2);
  const char* const stop = FindWordEnd(start, start + window);
  request.after = TextPlace::kKeys;
  if (stop == end && window < kMaxKeySize + 2) {
    request.end = start - input.data();
    return request.end > at;
  }
  request.key = {start, stop};
  request.end = stop - input.data();
  if (request.key.size() < window) ++request.end;
  if (request.key.size() < window && *stop == '\n') {
    request.after = TextPlace::kLine;
    if (request.key.ends_with('\r')) request.key.remove_suffix(1);
  }
  if (request.key.size() > kMaxKeySize) [[unlikely]] {
    if (request.after == TextPlace::kKeys) request.after = TextPlace::kRestOfBadLine;
    Reject(request, kBadFormat);
  }
  return true;
}

}  // namespace slabcached::protocol
