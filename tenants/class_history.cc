#include "tenants/class_history.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace slabcached::tenants {

namespace {

// How many events a rate rests on, which leaves it uncertain by about a tenth.
constexpr double kEventsRemembered = 150;
constexpr double kFarSamplesRemembered = 48;
// Ghost hits that a class must have had before it takes pages again; a far sample counts as
// several.
constexpr double kFreshEvidence = 12;
constexpr double kEvidencePerFarSample = 3;
// Fingerprints collide, so even a scan has a few ghost hits.
constexpr double kFalseGhostsPerEviction = 1e-4;
// Writes are remembered while this share of the pool is written.
constexpr double kWritesRemembered = 1.0 / 8;
// Items that were once read count as unread after this long without a hit or a write.
constexpr cache::Tick kForgottenAfter = 60 * cache::kTicksPerSecond;
// Idle spans are counted in all tenants' reads, which a busy neighbour makes pass in no time.
constexpr cache::Tick kSoonestAbandoned = 5 * cache::kTicksPerSecond;

// Counts that lanes share may step back a little.
double Since(uint64_t before, uint64_t now) {
  return now > before ? static_cast<double>(now - before) : 0;
}

double BandPages(size_t band) { return std::exp2(static_cast<double>(band) / 2); }

}  // namespace

void ClassHistory::Rate::Add(double new_events, double new_exposure, const Interval& interval) {
  Fade(std::exp(-new_events / kEventsRemembered - interval.reads / interval.memory_span));
  events += new_events;
  exposure += new_exposure;
}

void ClassHistory::Rate::Fade(double keep) {
  events *= keep;
  exposure *= keep;
}

double ClassHistory::Rate::Low() const {
  return exposure > 0 ? std::max(events - std::sqrt(events) - 1, 0.0) / exposure : 0;
}

double ClassHistory::Rate::High() const {
  return exposure > 0 ? (events + std::sqrt(events) + 1) / exposure
                      : std::numeric_limits<double>::infinity();
}

void ClassHistory::Update(const cache::ClassReport& report, const Interval& interval) {
  const cache::ClassReport before = std::exchange(last_, report);
  const double hits = Since(before.hits, report.hits);
  const double ghost_hits = Since(before.ghost_hits, report.ghost_hits);
  const double evictions = Since(before.evictions, report.evictions);
  const double written = Since(before.inserted_bytes, report.inserted_bytes);
  hits_.Add(hits, interval.reads * static_cast<double>(report.pages), interval);
  edge_.Add(Since(before.edge_hits, report.edge_hits), interval.reads * before.edge_pages,
            interval);
  ghosts_.Add(std::max(ghost_hits - evictions * kFalseGhostsPerEviction, 0.0),
              interval.reads * before.ghost_pages, interval);
  FadeFar(std::exp(-interval.reads / interval.memory_span));
  far_reads_ += interval.reads;
  written_ = written_ * std::exp(-interval.pool_written / kWritesRemembered) + written;
  evicted_lately_ = evictions > 0 && report.spare_pages == 0;
  idle_spans_ += interval.reads / interval.memory_span;
  if (hits > 0 || written > 0) {
    last_use_ = interval.now;
    idle_spans_ = 0;
  }
  fresh_evidence_ =
      std::max(fresh_evidence_ + ghost_hits - evictions * kFalseGhostsPerEviction, 0.0);
  fresh_edge_exposure_ += interval.reads * before.edge_pages;
}

void ClassHistory::AddFarHit(const cache::FarHit& hit, size_t page_size) {
  const double pages = std::max(static_cast<double>(hit.distance) / page_size, 1.0);
  const auto band = static_cast<size_t>(std::ceil(2 * std::log2(pages)));
  if (far_.size() <= band) far_.resize(band + 1);
  FadeFar(1 - 1 / kFarSamplesRemembered);
  ++far_[band].samples;
  far_[band].hits += hit.weight;
  fresh_evidence_ += kEvidencePerFarSample;
}

void ClassHistory::FadeFar(double keep) {
  far_reads_ *= keep;
  for (FarBand& band : far_) {
    band.samples *= keep;
    band.hits *= keep;
  }
}

void ClassHistory::NoteMoved(size_t pages) {
  const double keep = std::exp(-3.0 * static_cast<double>(pages) / (last_.pages + pages));
  edge_.Fade(keep);
  ghosts_.Fade(keep);
  FadeFar(keep);
  fresh_evidence_ = 0;
  fresh_edge_exposure_ = 0;
}

void ClassHistory::AddFarGain(size_t room, ClassStanding& standing) const {
  FarBand within;
  for (size_t band = 0; band < far_.size() && far_reads_ > 0; ++band) {
    if (band != 0 && BandPages(band - 1) >= static_cast<double>(room)) break;
    within.samples += far_[band].samples;
    within.hits += far_[band].hits;
    if (within.samples == 0) continue;
    // The best of many noisy averages is too high, so each is marked down by two deviations.
    const double sure = 1 - 2 / std::sqrt(within.samples);
    const double gain = sure * within.hits / BandPages(band) / far_reads_;
    if (gain > standing.gain) {
      standing.gain = gain;
      standing.reach = static_cast<size_t>(BandPages(band));
    }
  }
}

ClassStanding ClassHistory::Standing(double weight, size_t room, cache::Tick now) const {
  const auto pages = static_cast<double>(last_.pages);
  ClassStanding standing{.id = last_.id, .pages = last_.pages};
  // The edge and the near ghosts measure the margin, but a whole page reaches further than that.
  standing.gain = ghosts_.Low() * pages / (pages + 1);
  AddFarGain(room, standing);
  standing.average = hits_.High();
  const double margin = std::min(edge_.High(), standing.average);
  // A class on its way up a cliff has no hits yet, and must keep what it has won.
  standing.loss =
      std::max(last_.pages > 1 ? margin * pages / (pages - 1) : standing.average, standing.gain);
  standing.gain_is_fresh = fresh_evidence_ >= kFreshEvidence;
  standing.edge_exposure = fresh_edge_exposure_ / weight;
  const bool forgotten = now - last_use_ >= kForgottenAfter;
  standing.abandoned = forgotten || (idle_spans_ >= 1 && now - last_use_ >= kSoonestAbandoned);
  standing.unread = forgotten || (!last_.ever_read && hits_.events < 1 && standing.gain == 0);
  standing.evicting = evicted_lately_;
  standing.turnover = written_ / pages;
  standing.gain *= weight;
  standing.loss *= weight;
  standing.average *= weight;
  return standing;
}

}  // namespace slabcached::tenants
