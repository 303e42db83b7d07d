#include "server/protocol/access/hash_checker.h"

#include <algorithm>

#include "base/thread_name.h"

namespace slabcached::protocol {

HashChecker::~HashChecker() {
  {
    base::MutexLock lock(mutex_);
    stopping_ = true;
  }
  changed_.NotifyOne();
  if (thread_.joinable()) thread_.join();
}

void HashChecker::Submit(const std::shared_ptr<Task>& task) {
  base::MutexLock lock(mutex_);
  auto queue = std::find_if(queues_.begin(), queues_.end(), [&task](const Queue& candidate) {
    return candidate.credential == task->credential.get();
  });
  if (queue == queues_.end()) queue = queues_.insert(queue, {task->credential.get()});
  queue->tasks.push_back(task);
  changed_.NotifyOne();
  if (thread_.joinable()) return;
  thread_ = std::thread([this] {
    base::SetThreadName("passwords");
    while (const std::shared_ptr<Task> next = NextTask()) {
      const bool right = next->check ? next->check() : next->credential->CheckHash(next->password);
      next->verdict = right ? Verdict::kRight : Verdict::kWrong;
      next->on_verdict();
    }
  });
}

std::shared_ptr<HashChecker::Task> HashChecker::NextTask() {
  base::MutexLock lock(mutex_);
  while (!stopping_) {
    if (queues_.empty()) {
      changed_.Wait(mutex_);
      continue;
    }
    std::deque<std::weak_ptr<Task>>& tasks = queues_.front().tasks;
    std::shared_ptr<Task> task = tasks.front().lock();
    tasks.pop_front();
    if (tasks.empty()) {
      queues_.pop_front();
    } else {
      queues_.splice(queues_.end(), queues_, queues_.begin());
    }
    if (task) return task;
  }
  return nullptr;
}

}  // namespace slabcached::protocol
