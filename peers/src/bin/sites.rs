//! Prints the processor time of whole repairs with sites, as multiples of ISA-L's decoding with a sum
//! from each site and of a repair without sites, and the time that planning takes.

use anyhow::{Result, ensure};
use regrow::{Code, Context, Plan, Request, Strategy, Window};
use regrow_peers::isal::Isal;
use regrow_peers::stripe;
use std::hint::black_box;
use std::time::{Duration, Instant};

const K: usize = 10;
const N: usize = 14;
const SHARD_BYTES: usize = 1 << 20;
/// The repairs rotate through so many stripes, so that their shards are cold.
const STRIPES: usize = 64;
const ROUNDS: usize = 63;

/// A profile, the sites that its shards are dealt out to, and the lost shards.
const CASES: &[(&str, usize, &[usize])] = &[
    ("rs", 3, &[0]),
    ("rs", 4, &[0]),
    ("rs", 4, &[0, 1]),
    ("rs", 5, &[0]),
    ("rs", 5, &[0, 5, 10]),
    ("rs", 7, &[0]),
    ("rs", 7, &[0, 7]),
    ("rs", 10, &[0]),
    ("less", 7, &[0, 7]),
    ("long sub_chunks=64", 4, &[0]),
    ("long sub_chunks=64", 5, &[0]),
    ("long sub_chunks=64", 7, &[0]),
    ("clay", 4, &[0]),
    ("clay", 5, &[0]),
];

/// Rebuilds the lost shards of a stripe, with room for what each site or helper sends.
type Repair<'a> = Box<dyn FnMut(&[&[u8]], &mut [&mut [u8]], &mut [&mut [u8]]) -> Result<()> + 'a>;

/// Buffers that start on cache lines.
fn buffers(memory: &mut Vec<u8>, count: usize, bytes: usize) -> Vec<&mut [u8]> {
    *memory = vec![1; count * (bytes + 64) + 64];
    let start = memory.as_ptr().align_offset(64);
    let parts = memory[start..].chunks_exact_mut(bytes + 64);
    parts.map(|part| &mut part[..bytes]).collect()
}

/// A payload that is a whole shard is not copied, here or for ISA-L.
fn with_regrow(plan: &Plan) -> Result<Repair<'_>> {
    let (window, mut context) = (Window::whole(SHARD_BYTES as u64), Context::new());
    let (mut sites, helpers) = (plan.sites(window)?, plan.helpers(window)?);
    sites.retain(|it| {
        it.must_combine || it.totals.send_bytes < (it.totals.helper_count * SHARD_BYTES) as u64
    });
    Ok(Box::new(move |shards, rooms, lost| {
        for site in &sites {
            let room = &mut rooms[site.site as usize][..site.totals.send_bytes as usize];
            plan.site_payload(&mut context, site.site, window, shards, room)?;
        }
        let payloads = Vec::from_iter(helpers.iter().map(|it| {
            match sites.iter().any(|site| site.site == it.site) {
                true => {
                    &rooms[it.site as usize][it.site_offset as usize..][..it.send_bytes as usize]
                }
                false => shards[it.shard],
            }
        }));
        Ok(plan.rebuild(&mut context, window, &payloads, lost)?)
    }))
}

/// `plain` is a plan for plain decoding of `rs`, which says who helps.
fn with_isal(isal: &Isal, code: &Code, plain: &Plan) -> Result<Repair<'static>> {
    let (helpers, count) = (plain.helpers(Window::whole(0))?, plain.lost().len());
    // Decoding unit shards gives the factors.
    let (mut units, mut factors) = (vec![Vec::new(); N], vec![Vec::new(); N]);
    for helper in &helpers {
        units[helper.shard] = Vec::from_iter((0..N).map(|it| u8::from(it == helper.shard)));
    }
    plain.lost().iter().for_each(|&it| factors[it] = vec![0; N]);
    code.decode(&mut Context::new(), &units, &mut factors)?;
    factors.retain(|row| !row.is_empty());

    let (mut sums, mut apart) = (Vec::new(), Vec::new());
    for site in plain.sites(Window::whole(0))? {
        let shards = Vec::from_iter(
            helpers
                .iter()
                .filter(|it| it.site == site.site)
                .map(|it| it.shard),
        );
        let rows = factors
            .iter()
            .flat_map(|row| shards.iter().map(|&it| row[it]));
        match site.must_combine {
            true => sums.push((isal.tables(shards.len(), &Vec::from_iter(rows)), shards)),
            false => apart.extend(shards),
        }
    }
    let row = |lost: usize| {
        let ones = (0..sums.len() * count).map(move |it| u8::from(it % count == lost));
        Vec::from_iter(apart.iter().map(|&it| factors[lost][it]).chain(ones))
    };
    let last = isal.tables(
        apart.len() + sums.len() * count,
        &Vec::from_iter((0..count).flat_map(row)),
    );
    Ok(Box::new(move |shards, rooms, lost| {
        let pointers = |of: &[usize]| Vec::from_iter(of.iter().map(|&it| shards[it].as_ptr()));
        let mut inputs = pointers(&apart);
        for ((tables, members), room) in sums.iter().zip(rooms) {
            let outputs = Vec::from_iter(
                room.chunks_mut(SHARD_BYTES)
                    .take(count)
                    .map(<[u8]>::as_mut_ptr),
            );
            // SAFETY: the buffers are separate, and each has a shard's length.
            unsafe { tables.apply_raw(SHARD_BYTES, &pointers(members), &outputs) };
            inputs.extend(outputs.iter().map(|it| it.cast_const()));
        }
        let outputs = Vec::from_iter(lost.iter_mut().map(|it| it.as_mut_ptr()));
        // SAFETY: as above.
        unsafe { last.apply_raw(SHARD_BYTES, &inputs, &outputs) };
        Ok(())
    }))
}

fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

/// The least of several times.
fn planning(code: &Code, request: &Request) -> Duration {
    let time = |_| {
        let start = Instant::now();
        drop(black_box(code.plan(request)));
        start.elapsed()
    };
    (0..9).map(time).min().unwrap_or_default()
}

fn main() -> Result<()> {
    let (isal, rs) = (Isal::recent()?, Code::new("rs k=10 m=4")?);
    let [stripes, rooms, outputs] = &mut [Vec::new(), Vec::new(), Vec::new()];
    let mut stripes = buffers(stripes, STRIPES * N, SHARD_BYTES);
    let (mut rooms, mut outputs) = (
        buffers(rooms, N, 4 * SHARD_BYTES),
        buffers(outputs, 4, SHARD_BYTES),
    );
    println!(
        "| profile | sites | lost | strategy | by bytes | crossing | planning | times ISA-L | times without sites |"
    );
    println!("|---|--:|--:|---|---|--:|--:|--:|--:|");
    for &(profile, sites, lost) in CASES {
        let code = Code::new(&format!("{profile} k=10 m=4"))?;
        let flat = Request::new(lost.iter().copied());
        let request = flat
            .clone()
            .sites((0..N).map(|it| (it % sites) as u32))
            .at((lost[0] % sites) as u32);
        let (plan, flat) = (code.plan(&request)?, code.plan(&flat)?);
        let plain = rs.plan(&request.clone().strategy(Strategy::PlainDecoding))?;
        let mut sides = [
            with_regrow(&plan)?,
            with_isal(&isal, &rs, &plain)?,
            with_regrow(&flat)?,
        ];
        let outputs = &mut outputs[..lost.len()];
        for (repair, code) in sides.iter_mut().zip([&code, &rs, &code]) {
            let mut shards = stripe::random_shards(K, SHARD_BYTES);
            shards.extend(stripe::parity(code, &shards)?);
            stripes
                .iter_mut()
                .zip(&shards)
                .for_each(|(to, from)| to.copy_from_slice(from));
            repair(
                &Vec::from_iter(shards.iter().map(Vec::as_slice)),
                &mut rooms,
                outputs,
            )?;
            ensure!(
                lost.iter()
                    .zip(&*outputs)
                    .all(|(&it, output)| shards[it] == **output),
                "a repair of {profile} is wrong"
            );
        }
        let (mut turns, mut ratios) = (stripes.chunks(N).cycle(), [Vec::new(), Vec::new()]);
        for _ in 0..ROUNDS {
            let mut seconds = Vec::new();
            for (repair, stripe) in sides.iter_mut().zip(&mut turns) {
                let (shards, start) = (
                    Vec::from_iter(stripe.iter().map(|it| &**it)),
                    Instant::now(),
                );
                repair(&shards, &mut rooms, outputs)?;
                seconds.push(start.elapsed().as_secs_f64());
            }
            ratios
                .iter_mut()
                .zip(&seconds[1..])
                .for_each(|(all, theirs)| all.push(seconds[0] / theirs));
        }
        let crossing = plan
            .summary(Window::whole(SHARD_BYTES as u64))?
            .totals
            .cross_site_bytes;
        let [beside_isal, beside_flat] = ratios.map(median);
        println!(
            "| `{profile}` | {sites} | {} | {} | {} | {:.2} | {:.1?} | {beside_isal:.2} | {beside_flat:.2} |",
            lost.len(),
            plan.strategy(),
            plan.window_step() == 1,
            crossing as f64 / SHARD_BYTES as f64,
            planning(&code, &request),
        );
    }

    println!("\n| profile | planning | with busy helpers, in the mean |\n|---|--:|--:|");
    let random = &mut fastrand::Rng::with_seed(1);
    for profile in [
        "rs",
        "less",
        "long sub_chunks=16",
        "long sub_chunks=64",
        "clay",
        "flex d=12",
    ] {
        let (code, request) = (
            Code::new(&format!("{profile} k=10 m=4"))?,
            Request::new([0]),
        );
        let busy = |_| {
            planning(
                &code,
                &request.clone().busy((0..N).map(|_| random.u64(..100))),
            )
        };
        let busy = (0..20).map(busy).sum::<Duration>() / 20;
        println!(
            "| `{profile}` | {:.1?} | {busy:.1?} |",
            planning(&code, &request)
        );
    }
    Ok(())
}
