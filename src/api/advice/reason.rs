//! A recommendation's reason, in words.

use super::ranking::Priced;
use super::rivals::{Lrc, Rivals};
use super::{Medium, Query, TEXT_BYTES};
use crate::base::memory::{Vec, make_room};

/// Less than this many shards is no difference in traffic.
const SAME: f64 = 0.005;

/// Why the first of the ranked profiles is the best.
pub(super) fn of(query: &Query, ranked: &[Priced], rivals: Rivals) -> String {
    let mut sentences = Vec::new();
    let best = &ranked[0];
    make_room(TEXT_BYTES);
    sentences.push(match query.site_count() < query.shards() {
        true => across_sites(query, best, rivals.plain_sent),
        false => traffic(query, best),
    });
    sentences.extend(layout(query, best));
    // The code that traffic alone would have chosen, or else the runner-up.
    let sent = |priced: &Priced| priced.advice.mean_sent;
    let thriftier = ranked.iter().find(|other| sent(other) < sent(best) - SAME);
    if let Some(other) = thriftier.or(ranked.get(1)) {
        sentences.push(comparison(query, best, other, thriftier.is_some()));
    }
    sentences.extend(rivals.lrc.map(|lrc| beside_lrc(query, best, lrc)));
    let fullest = query.shards().div_ceil(query.site_count());
    if fullest > query.parity_shards {
        sentences.push(format!(
            "Mind that a site holds {fullest} shards, so losing one such site loses the data."
        ));
    }
    sentences.join(" ")
}

fn across_sites(query: &Query, best: &Priced, plain_sent: f64) -> String {
    let sent = best.advice.mean_sent;
    let plain = match query.is_transfer_only() {
        true => "plain decoding",
        false => "plain decoding with a sum from each site",
    };
    let rival = match sent > plain_sent - SAME {
        true => format!("That saves nothing over {plain}, which any Reed-Solomon library can do"),
        false => format!("Without regrow, {plain} sends {plain_sent:.2}"),
    };
    format!("It rebuilds a shard by sending {sent:.2} shards between sites. {rival}.")
}

fn beside_lrc(query: &Query, best: &Priced, lrc: Lrc) -> String {
    let Lrc { groups, sent, .. } = lrc;
    let (k, m) = (query.data_shards, query.parity_shards);
    let verdict = match sent - best.advice.mean_sent {
        SAME.. => "sends more:",
        less if less < -SAME => "sends less:",
        _ => "is as good for traffic: it sends",
    };
    let sites = if lrc.survives_sites {
        ""
    } else {
        ", and not that of every site"
    };
    format!(
        "A locally repairable code of the same size, LRC({k},{groups},{}), {verdict} {sent:.2} by \
         calculation. It survives the loss of any {} shards in place of {m}{sites}.",
        m - groups,
        m - groups + 1
    )
}

fn traffic(query: &Query, best: &Priced) -> String {
    let (k, m) = (query.data_shards, query.parity_shards);
    let sent = best.advice.mean_sent;
    if sent > k as f64 - SAME {
        let why = match (k, m) {
            (1, _) => "With one data shard, no code sends less",
            (_, 1) => "With one parity shard, no code sends less",
            _ => "No code saves enough here to pay for itself",
        };
        let shards = if k == 1 { "shard" } else { "shards" };
        return format!("{why}, so decode plainly from {k} whole {shards}.");
    }
    let bound = match sent < (k + m - 1) as f64 / m as f64 + SAME {
        true => ", the least that any code can",
        false if best.advice.worst_sent < sent + SAME => "",
        false => " on average",
    };
    let away = best.advice.one_away_sent.unwrap_or(sent);
    let bad_day = match away {
        _ if away < sent + SAME => "no more".to_owned(),
        _ if away > k as f64 - SAME => "as much as plain decoding".to_owned(),
        _ => format!("about {away:.1}"),
    };
    format!(
        "It rebuilds a shard by sending {sent:.2} shards{bound}, where plain decoding sends {k}. \
         With a second shard away it sends {bad_day}."
    )
}

fn layout(query: &Query, best: &Priced) -> Option<String> {
    let advice = &best.advice;
    if advice.sub_chunks == 1 {
        return (!advice.transfer_only)
            .then(|| "Its helpers read whole shards, and compute.".into());
    }
    let bytes = best.advice.shard_bytes / advice.sub_chunks;
    let length = match bytes {
        ..10_240 => format!("{bytes} bytes"),
        10_240..10_485_760 => format!("{:.0} KiB", bytes as f64 / 1024.0),
        _ => format!("{:.0} MiB", bytes as f64 / 1_048_576.0),
    };
    let padding = match 100.0 * (best.growth - 1.0) {
        ..0.5 => String::new(),
        percent => format!(" Padding adds {percent:.0}% to each object."),
    };
    let stripes = match query.ceph {
        true => " Ceph pads smaller objects to a whole stripe, and rewrites whole stripes.",
        false => "",
    };
    Some(format!(
        "Its sub-chunks have {length}, and helpers read {:.2} shards in {:.0} ranges.{padding}{stripes}",
        advice.mean_read, advice.mean_seeks
    ))
}

fn comparison(query: &Query, best: &Priced, other: &Priced, sends_less: bool) -> String {
    let extra = other.price.plus(-1.0, best.price);
    let sends_more = other.advice.mean_sent > best.advice.mean_sent + SAME;
    let traffic = match sends_more {
        true => "traffic",
        false if other.growth > best.growth + SAME => "padding",
        false => "traffic when a second shard is away",
    };
    let reading = match query.medium {
        Medium::Flash => "reads from flash",
        Medium::Disk => "reads and seeks on disks",
    };
    let causes = [
        (extra.traffic, traffic),
        (extra.reading, reading),
        (extra.arithmetic, "arithmetic"),
        (extra.padding, "padding"),
    ];
    let largest = causes.iter().max_by(|a, b| a.0.total_cmp(&b.0));
    let cause = largest.map_or("", |cause| cause.1);
    let verdict = match 100.0 * extra.total() / best.price.total() {
        ..1.0 => "costs about the same in all".to_owned(),
        percent => format!("costs {percent:.0}% more in all, mostly for its {cause}"),
    };
    let (profile, sent) = (&other.advice.profile, other.advice.mean_sent);
    match sends_less {
        true => format!("\"{profile}\" sends only {sent:.2}, but {verdict}."),
        false => format!("The next best, \"{profile}\", {verdict}."),
    }
}
