//! What each task comes down to: what its operands hold, and the stages that work on them.

use super::forms::{Holds, require};
use super::{Job, Task};
use crate::api::sum::{HEADER_BYTES, HeaderChange};
use crate::api::{Code, Plan, Update};
use crate::base::buffers::{check_count, check_shard};
use crate::base::{Buffer, Error, Result};
use crate::codes::Shape;
use crate::plan::{Span, Window};
use crate::program::Program;

/// A job's task, in terms that checking and running share. Its operands are numbered: first the
/// inputs, then the outputs.
pub(crate) struct Work<'a> {
    pub(super) shape: Shape,
    pub(super) span: Span,
    pub inputs: Side<'a>,
    pub outputs: Side<'a>,
    pub(super) stages: [Option<Stage<'a>>; 2],
    /// What becomes of the header of a partial sum, beside what the stages do to its body.
    pub(super) header: Option<(&'a Plan, HeaderChange)>,
    /// Whether the inputs are data to encode, which may end anywhere.
    pub(super) encodes: bool,
}

/// The inputs, or the outputs.
#[derive(Clone, Copy)]
pub(crate) struct Side<'a> {
    /// For a message about their number.
    name: &'static str,
    pub count: usize,
    pub(super) holds: Holds<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum Stage<'a> {
    /// Runs a program from some buffers to others.
    Run(&'a Program, Wiring<'a>, Wiring<'a>),
    /// Runs a program that compares the inputs, for a verdict.
    Compare(&'a Program),
    /// Copies or adds `count` buffers of `rows` rows.
    Copy {
        from: Wiring<'a>,
        to: Wiring<'a>,
        count: usize,
        rows: u64,
        adds: bool,
    },
    /// Gives those of the first `count` shards that `to` has room for. The program depends on which
    /// inputs are present.
    Decode {
        code: &'a Code,
        to: Wiring<'a>,
        count: usize,
    },
    /// Makes the payload of the helper with this index, from the only input, which is widened.
    Help(&'a Plan, usize),
    /// Makes those of a site's helpers, from an input for each shard.
    HelpAt(&'a Plan, u32),
    /// Compares the inputs that are present, and finds corrupt ones.
    Verify(&'a Code),
    /// Runs the program of each of its parts.
    Update(&'a Update),
    Fingerprint,
}

/// Where a stage's first buffer is, and its second, and so on.
#[derive(Clone, Copy)]
pub(super) enum Wiring<'a> {
    /// In the operands from this one on.
    Operands(usize),
    /// In those too, but they are in the order of a plan's request, and the stage's are ascending.
    Ascending(usize, &'a Plan),
    /// End to end within this operand, after so many bytes, with so many rows each.
    Within(usize, u64, u64),
    /// Nowhere: they read as zeros.
    Zeros,
}

impl<'a> Job<'a> {
    /// Checks the task and its window, and says what work they are.
    #[inline(never)]
    pub(crate) fn lower(&self) -> Result<Work<'a>> {
        self.lower_inline()
    }

    /// The same for a caller that names its task, so that only one arm is compiled into it.
    #[inline(always)]
    pub(super) fn lower_inline(&self) -> Result<Work<'a>> {
        use Wiring::Operands;
        let window = self.window;
        Ok(match self.task {
            Task::Encode(code) => {
                let (k, data) = (code.data_shards(), Holds::shards(Buffer::Shard, 0));
                let stage = Stage::Run(code.encoder()?, Operands(0), Operands(k));
                let inputs = Side::new("the list of data shards", k, data);
                Work::new(code.shape(), window, inputs, Side::parity(code), stage)?.encoding()
            }
            Task::EncodeShard(code, shard) => {
                code.check_is_data(shard)?;
                let stage = Stage::Run(code.shard_encoder(shard)?, Operands(0), Operands(1));
                let input = Side::input(Holds::shards(Buffer::Shard, shard));
                Work::new(code.shape(), window, input, Side::parity(code), stage)?.encoding()
            }
            Task::Decode(code) => {
                let (count, to) = (code.shards(), Operands(code.shards()));
                let wanted = Holds::optional_shards(Buffer::Output, count);
                let outputs = Side::new("the list of wanted shards", count, wanted);
                let stage = Stage::Decode { code, to, count };
                Work::new(code.shape(), window, Side::present(code), outputs, stage)?
            }
            Task::Verify(code) => {
                let stage = Stage::Verify(code);
                Work::new(code.shape(), window, Side::present(code), Side::NONE, stage)?
            }
            Task::Split(code) => {
                let (k, data) = (code.data_shards(), Wiring::object(0, code));
                let shards = Holds::optional_shards(Buffer::Output, k);
                let outputs = Side::new("the list of shards", code.shards(), shards);
                let stage = Stage::Run(code.encoder()?, data, Operands(1 + k));
                let mut work = Work::new(
                    code.shape(),
                    window,
                    Side::input(Holds::Object),
                    outputs,
                    stage,
                )?;
                work.stages[1] = Some(Stage::copy(data, Operands(1), k, code.sub_chunks(), false));
                work.encoding()
            }
            Task::Join(code) => {
                let (to, count) = (Wiring::object(code.shards(), code), code.data_shards());
                let (output, stage) = (
                    Side::output(Holds::Object),
                    Stage::Decode { code, to, count },
                );
                Work::new(code.shape(), window, Side::present(code), output, stage)?
            }
            Task::Fingerprint(code, shard) => {
                check_shard(shard, code.shards())?;
                let reason = "is empty, so its fingerprint would vouch for nothing";
                require(window.shard_bytes() > 0, Buffer::Shard(shard), reason)?;
                let input = Side::input(Holds::shards(Buffer::Shard, shard));
                let output = Side::output(Holds::Fingerprint);
                Work::new(code.shape(), window, input, output, Stage::Fingerprint)?
            }
            Task::Helper(plan, shard) => {
                let (index, span) = (plan.helper_index(shard)?, plan.span(window)?);
                let helper = &plan.0.due[index];
                if helper.joint().is_some() {
                    let site = plan.0.site_of(shard);
                    return Err(Error::NeedsItsSite { shard, site });
                }
                let stage = match helper.program() {
                    _ if plan.widened(index, span).is_some() => Stage::Help(plan, index),
                    Some(program) => Stage::Run(program, Operands(0), Operands(1)),
                    None => Stage::copy(Operands(0), Operands(1), 1, helper.reads.len(), false),
                };
                let input = Side::input(Holds::Read(plan, index));
                let output = Side::output(Holds::Payloads(plan, plan.kept_count() + index));
                Work::new(plan.0.shape, window, input, output, stage)?
            }
            Task::Site(plan, site) => {
                plan.0
                    .helpers_at(site)
                    .next()
                    .ok_or(Error::NotASite { site })?;
                let inputs = Side::new(SITE_INPUTS, plan.shards(), Holds::ReadsAt(plan, site));
                let output = Side::output(Holds::Site(plan, site));
                Work::new(
                    plan.0.shape,
                    window,
                    inputs,
                    output,
                    Stage::HelpAt(plan, site),
                )?
            }
            Task::Rebuild(plan) => {
                let lost = Wiring::lost(plan.payload_count(), plan);
                let stage = Stage::Run(&plan.0.new_node()?.rebuild, Operands(0), lost);
                Work::new(
                    plan.0.shape,
                    window,
                    Side::payloads(plan),
                    Side::lost(plan),
                    stage,
                )?
            }
            Task::Check(plan) => {
                let stage = Stage::Compare(plan.check_program()?);
                Work::new(
                    plan.0.shape,
                    window,
                    Side::payloads(plan),
                    Side::NONE,
                    stage,
                )?
            }
            Task::SumStart(plan) => {
                let (none, sum) = (
                    Side {
                        name: INPUTS,
                        ..Side::NONE
                    },
                    Side::output(Holds::Sum(plan)),
                );
                let stage = Stage::copy_lost(Wiring::Zeros, Wiring::sum(0, plan), plan, false);
                Work::on_sum(plan, window, none, sum, stage, HeaderChange::Start)?
            }
            Task::SumAdd(plan, shard) => {
                plan.check_can_sum()?;
                let index = plan.helper_index(shard)?;
                let program = plan.0.new_node()?.summand(index)?;
                let stage = Stage::Run(program, Operands(0), Wiring::sum(1, plan));
                let (payload, sum) = (
                    Side::input(Holds::Payloads(plan, index)),
                    Side::output(Holds::Sum(plan)),
                );
                Work::on_sum(plan, window, payload, sum, stage, HeaderChange::Add(shard))?
            }
            Task::SumMerge(plan) => {
                let (other, sum) = (
                    Side::input(Holds::Sum(plan)),
                    Side::output(Holds::Sum(plan)),
                );
                let stage =
                    Stage::copy_lost(Wiring::sum(0, plan), Wiring::sum(1, plan), plan, true);
                Work::on_sum(plan, window, other, sum, stage, HeaderChange::Merge)?
            }
            Task::SumFinish(plan) => {
                let (sum, lost) = (Side::input(Holds::Sum(plan)), Side::lost(plan));
                let stage =
                    Stage::copy_lost(Wiring::sum(0, plan), Wiring::lost(1, plan), plan, false);
                Work::on_sum(plan, window, sum, lost, stage, HeaderChange::Finish)?
            }
            Task::Update(update) => Work::on_update(update, window, 0)?,
            Task::UpdateCompute(update) => Work::on_update(update, window, update.parity_shards())?,
        })
    }
}

impl<'a> Work<'a> {
    #[inline(always)]
    fn new(
        shape: Shape,
        window: Window,
        inputs: Side<'a>,
        outputs: Side<'a>,
        stage: Stage<'a>,
    ) -> Result<Self> {
        Ok(Self {
            shape,
            span: window.span(shape.sub_chunks as u64)?,
            inputs,
            outputs,
            stages: [Some(stage), None],
            header: None,
            encodes: false,
        })
    }

    #[inline(always)]
    fn encoding(mut self) -> Self {
        self.encodes = true;
        self
    }

    fn on_sum(
        plan: &'a Plan,
        window: Window,
        inputs: Side<'a>,
        outputs: Side<'a>,
        stage: Stage<'a>,
        change: HeaderChange,
    ) -> Result<Self> {
        plan.check_can_sum()?;
        let mut work = Self::new(plan.0.shape, window, inputs, outputs, stage)?;
        work.header = Some((plan, change));
        Ok(work)
    }

    fn on_update(update: &'a Update, window: Window, old_parities: usize) -> Result<Self> {
        let inputs = Side::new(INPUTS, 2 + old_parities, Holds::BeforeUpdate(update));
        let outputs = Side::new(PARITY, update.parity_shards(), Holds::AfterUpdate(update));
        Self::new(
            update.shape(),
            update.window(window)?,
            inputs,
            outputs,
            Stage::Update(update),
        )
    }

    #[inline(always)]
    pub(super) fn check_counts(&self, inputs: usize, outputs: usize) -> Result<()> {
        check_count(self.inputs.name, inputs, self.inputs.count)?;
        check_count(self.outputs.name, outputs, self.outputs.count)
    }

    pub(crate) fn has_verdict(&self) -> bool {
        matches!(self.stages[0], Some(Stage::Compare(_) | Stage::Verify(_)))
    }

    pub(super) fn update(&self) -> Option<&'a Update> {
        match self.stages[0] {
            Some(Stage::Update(update)) => Some(update),
            _ => None,
        }
    }

    /// The operand that is an object, if one is.
    pub(super) fn object(&self) -> Option<usize> {
        match (self.inputs.holds, self.outputs.holds) {
            (Holds::Object, _) => Some(0),
            (_, Holds::Object) => Some(self.inputs.count),
            _ => None,
        }
    }

    /// What an operand holds, and its place on its side.
    #[inline(always)]
    pub(super) fn holds(&self, operand: usize) -> (Holds<'a>, usize) {
        match operand.checked_sub(self.inputs.count) {
            None => (self.inputs.holds, operand),
            Some(output) => (self.outputs.holds, output),
        }
    }
}

const INPUTS: &str = "the list of inputs";
const OUTPUTS: &str = "the list of outputs";
pub(in crate::api) const SITE_INPUTS: &str = "the list of what each shard of the code has read";
const PARITY: &str = "the list of parity shards";

impl<'a> Side<'a> {
    const NONE: Self = Self::new(OUTPUTS, 0, Holds::shards(Buffer::Output, 0));

    const fn new(name: &'static str, count: usize, holds: Holds<'a>) -> Self {
        Self { name, count, holds }
    }

    fn input(holds: Holds<'a>) -> Self {
        Self::new(INPUTS, 1, holds)
    }

    fn output(holds: Holds<'a>) -> Self {
        Self::new(OUTPUTS, 1, holds)
    }

    fn parity(code: &Code) -> Self {
        let parity = Holds::shards(Buffer::Output, code.data_shards());
        Self::new(PARITY, code.parity_shards(), parity)
    }

    fn present(code: &Code) -> Self {
        let shards = Holds::optional_shards(Buffer::Shard, code.shards());
        Self::new("the list of present shards", code.shards(), shards)
    }

    fn payloads(plan: &'a Plan) -> Self {
        Self::new(
            "the list of payloads",
            plan.payload_count(),
            Holds::Payloads(plan, 0),
        )
    }

    fn lost(plan: &'a Plan) -> Self {
        Self::new(OUTPUTS, plan.lost().len(), Holds::Lost(plan))
    }
}

impl<'a> Stage<'a> {
    fn copy(from: Wiring<'a>, to: Wiring<'a>, count: usize, rows: u64, adds: bool) -> Self {
        Self::Copy {
            from,
            to,
            count,
            rows,
            adds,
        }
    }

    /// Copies or adds what a plan rebuilds.
    fn copy_lost(from: Wiring<'a>, to: Wiring<'a>, plan: &Plan, adds: bool) -> Self {
        Self::copy(from, to, plan.lost().len(), plan.0.rebuilt.len(), adds)
    }
}

impl<'a> Wiring<'a> {
    /// The data shards within an object.
    fn object(operand: usize, code: &Code) -> Self {
        Self::Within(operand, 0, code.sub_chunks())
    }

    /// The lost shards within a partial sum.
    fn sum(operand: usize, plan: &Plan) -> Self {
        Self::Within(operand, HEADER_BYTES as u64, plan.0.rebuilt.len())
    }

    /// The lost shards, in the operands from `first` on.
    #[inline(always)]
    fn lost(first: usize, plan: &'a Plan) -> Self {
        match plan.lost().is_sorted() {
            true => Self::Operands(first),
            false => Self::Ascending(first, plan),
        }
    }
}
