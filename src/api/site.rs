//! A plan's sites: what each reads and sends, and its work.

use super::{Context, Input, Job, Output, Plan, Task};
use crate::base::buffers::{PerShard, check_count};
use crate::base::memory::{StdVec, Vec, guarded};
use crate::base::{Error, Result};
use crate::plan::{Span, Totals, Window};

/// What a plan asks of one site, for one window.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SiteInfo {
    /// The site, as the request numbers it.
    pub site: u32,
    /// Whether its shards must meet in [`Plan::site_compute`]. If not, each helper may as well make
    /// and send its own payload.
    pub must_combine: bool,
    /// What its helpers do together. Their `send_bytes` is the length of the site's payload.
    pub totals: Totals,
}

/// A site's payload is those of its helpers, end to end. The new node cuts it at their
/// [offsets](crate::HelperInfo::site_offset), and goes on as with any plan. In a plan without
/// [sites](crate::Request::sites), each helper is a site with its shard's number.
///
/// ```
/// use regrow::{Code, Context, Request, Window};
///
/// let (code, mut context) = (Code::new("rs k=10 m=4")?, Context::new());
/// let mut shards: Vec<Vec<u8>> = (0..14).map(|shard| vec![shard; 4096]).collect();
/// let (data, parity) = shards.split_at_mut(10);
/// code.encode(&mut context, data, parity)?;
///
/// // Seven servers hold two shards each, and the first rebuilds its shard 0.
/// let plan = code.plan(&Request::new([0]).sites((0..14).map(|shard| shard / 2)).at(0))?;
/// let window = Window::whole(4096);
/// let mut sent = vec![Vec::new(); 7];
/// for site in plan.sites(window)? {
///     let payload = &mut sent[site.site as usize];
///     payload.resize(site.totals.send_bytes as usize, 0);
///     plan.site_payload(&mut context, site.site, window, &shards, payload)?;
/// }
///
/// let part = |it: &regrow::HelperInfo| {
///     &sent[it.site as usize][it.site_offset as usize..][..it.send_bytes as usize]
/// };
/// let payloads: Vec<&[u8]> = plan.helpers(window)?.iter().map(part).collect();
/// let mut rebuilt = [vec![0; 4096]];
/// plan.rebuild(&mut context, window, &payloads, &mut rebuilt)?;
/// assert_eq!(rebuilt[0], shards[0]);
/// // Plain decoding would take a sum from each of five servers.
/// assert!(sent[1..].concat().len() <= 4 * 4096);
/// # Ok::<(), regrow::Error>(())
/// ```
impl Plan {
    /// The site that rebuilds, if the request has sites.
    pub fn at(&self) -> Option<u32> {
        self.0.sites.as_ref().map(|sites| sites.at)
    }

    /// The number of sites that have a helper. The one that rebuilds may be among them.
    pub fn site_count(&self) -> usize {
        self.helping_sites().count()
    }

    /// What the site with the given index does. Sites are in the order of their first helpers.
    ///
    /// # Errors
    /// If there is no such site, or the window does not fit the code.
    pub fn site(&self, index: usize, window: Window) -> Result<SiteInfo> {
        let sites = PerShard::from_iter(self.helping_sites());
        Ok(self.site_info(*Error::item("site", &sites, index)?, self.span(window)?))
    }

    /// What every such site does.
    ///
    /// # Errors
    /// If the window does not fit the code.
    pub fn sites(&self, window: Window) -> Result<StdVec<SiteInfo>> {
        let span = self.span(window)?;
        let sites = self.helping_sites().map(|site| self.site_info(site, span));
        guarded(|| Ok(Vec::from_iter(sites).into_std()))
    }

    /// Turns what a site's helpers have read into its payload. `reads` has an entry for every shard
    /// of the code: a helper's ranges joined in order. Those of all but the site's helpers are ignored.
    ///
    /// # Errors
    /// If the site has no helper, the window does not fit the code, or a count or a length is wrong.
    pub fn site_compute(
        &self,
        context: &mut Context,
        site: u32,
        window: Window,
        reads: &[impl AsRef<[u8]>],
        payload: &mut [u8],
    ) -> Result<()> {
        let reads = reads.iter().map(|it| Input::new(it.as_ref()));
        self.run_site(context, site, window, reads, payload)
    }

    /// The same from whole shards, of which it touches only the [`ranges`](Self::ranges).
    ///
    /// # Errors
    /// As [`site_compute`](Self::site_compute).
    pub fn site_payload(
        &self,
        context: &mut Context,
        site: u32,
        window: Window,
        whole_shards: &[impl AsRef<[u8]>],
        payload: &mut [u8],
    ) -> Result<()> {
        let shards = whole_shards
            .iter()
            .map(|it| Input::new(it.as_ref()).whole());
        self.run_site(context, site, window, shards, payload)
    }

    fn run_site<'a>(
        &self,
        context: &mut Context,
        site: u32,
        window: Window,
        given: impl ExactSizeIterator<Item = Input<'a>>,
        payload: &mut [u8],
    ) -> Result<()> {
        check_count(super::job::SITE_INPUTS, given.len(), self.shards())?;
        let mut inputs = PerShard::new();
        inputs.extend(given.enumerate().map(|(shard, input)| {
            self.helper_at(site, shard)
                .map_or(Input::new(&[]), |_| input)
        }));
        let job = Job::new(Task::Site(self, site), window);
        job.run(context, &inputs, &mut [Output::new(payload)])
            .map(drop)
    }

    /// A shard's index among the helpers, if it is one of this site's.
    pub(super) fn helper_at(&self, site: u32, shard: usize) -> Option<usize> {
        self.helper_index(shard)
            .ok()
            .filter(|_| self.0.site_of(shard) == site)
    }

    fn helping_sites(&self) -> impl Iterator<Item = u32> {
        let sites = || self.0.due.iter().map(|it| self.0.site_of(it.shard));
        let is_new = move |&(at, site): &(usize, u32)| !sites().take(at).any(|it| it == site);
        sites().enumerate().filter(is_new).map(|it| it.1)
    }

    fn site_info(&self, site: u32, span: Span) -> SiteInfo {
        let (prices, mut totals) = (self.0.prices(span), Totals::default());
        (self.0.helpers_at(site)).for_each(|it| totals.add(&prices.of(&self.0.due, it.0)));
        SiteInfo {
            site,
            must_combine: self.0.helpers_at(site).any(|it| it.1.joint().is_some()),
            totals,
        }
    }
}
