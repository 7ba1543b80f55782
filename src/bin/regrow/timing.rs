//! Times jobs on memory that is in no cache, for `bench` and `tune`.

use std::time::{Duration, Instant};

use anyhow::Result;
use regrow::job::{Input, Job, Output, Task};
use regrow::{Code, Context, Plan, Request, Window};

/// More than any one core's caches.
const COLD_BYTES: usize = 512 << 20;
const PAGE_BYTES: usize = 4096;
const LINE_BYTES: usize = 64;
/// Each timing lasts at least this long.
const TURN: Duration = Duration::from_millis(1);

/// Memory that calls go round, as a long rebuild would. No kernel's speed depends on its bytes.
pub struct Arena {
    memory: Vec<u8>,
    next: usize,
}

impl Arena {
    /// Has room for several calls of each workload.
    pub fn new(workloads: &[&Workload]) -> Result<Self> {
        let largest = workloads.iter().map(|workload| workload.bytes()).max();
        let bytes = COLD_BYTES.max(2 * largest.unwrap_or(0)) + PAGE_BYTES;
        let mut memory = Vec::new();
        memory.try_reserve_exact(bytes)?;
        // Pages that were never written would all be one cached page of zeros.
        memory.resize(bytes, 1);
        Ok(Self { memory, next: 0 })
    }

    fn take(&mut self, bytes: usize) -> &mut [u8] {
        let first = self.memory.as_ptr().align_offset(PAGE_BYTES);
        if first + self.next + bytes > self.memory.len() {
            self.next = 0;
        }
        let start = first + self.next;
        self.next += bytes.next_multiple_of(PAGE_BYTES);
        &mut self.memory[start..][..bytes]
    }
}

#[derive(Clone, Copy)]
enum Work {
    Encode,
    Rebuild,
    Helper(usize),
}

/// One call, and the lengths of its buffers.
pub struct Workload {
    code: Code,
    plan: Plan,
    work: Work,
    shard_bytes: usize,
    inputs: Vec<usize>,
    outputs: Vec<usize>,
}

/// The calls of one code, at one length.
pub struct Workloads {
    pub encode: Workload,
    /// Of the first shard.
    pub rebuild: Workload,
    /// Those of that repair's helpers that compute.
    pub helpers: Vec<Workload>,
    pub shard_bytes: usize,
    pub sent_bytes: usize,
}

impl Workloads {
    /// The shards' length is rounded up so that sub-chunks are whole cache lines, or else whole bytes.
    pub fn new(code: &Code, shard_bytes: usize, transfer_only: bool) -> Result<Self> {
        let sub_chunks = code.sub_chunks() as usize;
        let unit = if shard_bytes < LINE_BYTES * sub_chunks {
            1
        } else {
            LINE_BYTES
        };
        let shard_bytes = shard_bytes.next_multiple_of(unit * sub_chunks);
        let plan = code.plan(&Request::new([0]).transfer_only(transfer_only))?;
        let helpers = plan.helpers(Window::whole(shard_bytes as u64))?;
        let workload = |work, inputs, outputs| Workload {
            code: code.clone(),
            plan: plan.clone(),
            work,
            shard_bytes,
            inputs,
            outputs,
        };
        let shards = |count| vec![shard_bytes; count];
        let payloads: Vec<usize> = helpers
            .iter()
            .map(|helper| helper.send_bytes as usize)
            .collect();
        Ok(Self {
            sent_bytes: payloads.iter().sum(),
            encode: workload(
                Work::Encode,
                shards(code.data_shards()),
                shards(code.parity_shards()),
            ),
            rebuild: workload(Work::Rebuild, payloads, shards(1)),
            helpers: (helpers.iter().filter(|helper| helper.must_compute))
                .map(|helper| {
                    let (read, sent) = (helper.read_bytes as usize, helper.send_bytes as usize);
                    workload(Work::Helper(helper.shard), vec![read], vec![sent])
                })
                .collect(),
            shard_bytes,
        })
    }
}

impl Workload {
    fn bytes(&self) -> usize {
        let buffers = self.inputs.iter().chain(&self.outputs);
        buffers
            .map(|bytes| bytes.next_multiple_of(LINE_BYTES))
            .sum()
    }

    fn call(&self, context: &mut Context, arena: &mut Arena) -> Result<()> {
        let mut rest = arena.take(self.bytes());
        let mut take = |&bytes: &usize| {
            let buffer;
            (buffer, rest) =
                std::mem::take(&mut rest).split_at_mut(bytes.next_multiple_of(LINE_BYTES));
            &mut buffer[..bytes]
        };
        let inputs: Vec<Input> = self
            .inputs
            .iter()
            .map(&mut take)
            .map(|bytes| Input::new(bytes))
            .collect();
        let mut outputs: Vec<Output> = self.outputs.iter().map(take).map(Output::new).collect();
        let task = match self.work {
            Work::Encode => Task::Encode(&self.code),
            Work::Rebuild => Task::Rebuild(&self.plan),
            Work::Helper(shard) => Task::Helper(&self.plan, shard),
        };
        Job::new(task, Window::whole(self.shard_bytes as u64)).run(
            context,
            &inputs,
            &mut outputs,
        )?;
        Ok(())
    }

    /// The seconds of a call with each context. They take turns, so all meet the same noise, and
    /// each has the median of its rounds.
    pub fn seconds(
        &self,
        contexts: &mut [Context],
        arena: &mut Arena,
        rounds: usize,
    ) -> Result<Vec<f64>> {
        let mut times = vec![Vec::new(); contexts.len()];
        for _ in 0..rounds {
            for (context, times) in contexts.iter_mut().zip(&mut times) {
                let (start, mut calls) = (Instant::now(), 0);
                while calls == 0 || start.elapsed() < TURN {
                    self.call(context, arena)?;
                    calls += 1;
                }
                times.push(start.elapsed().as_secs_f64() / f64::from(calls));
            }
        }
        let median = |mut times: Vec<f64>| {
            times.sort_by(f64::total_cmp);
            times[times.len() / 2]
        };
        Ok(times.into_iter().map(median).collect())
    }
}

/// The processor's name, or else its architecture.
pub fn processor() -> String {
    #[cfg(target_arch = "x86_64")]
    {
        let cpuid = raw_cpuid::CpuId::new();
        if let Some((brand, facts)) =
            (cpuid.get_processor_brand_string()).zip(cpuid.get_feature_info())
        {
            let (name, family, model) = (brand.as_str(), facts.family_id(), facts.model_id());
            return format!("{name} (family {family}, model {model})");
        }
    }
    std::env::consts::ARCH.to_owned()
}
