//! The coordinator as its callers see it.

use std::sync::Arc;

use parking_lot::Mutex;
use pruw_field::NoiseSource;
use pruw_plan::DatabaseSet;
use pruw_protocol::commonest;
use pruw_protocol::wire::Request;
use pruw_protocol::wire::TableKind;
use pruw_protocol::{Catalog, Error, Failure, Link, Receipt, Shares, Turn, Veil, Verification};

use super::agreement::Agreement;
use super::fetching::Fetched;
use super::{fetching, relay, screen};
use crate::{Demands, ScreenedStep, StagedStep, Sums};

/// The one party that sets up a model and commits writes to it.
///
/// Each step goes through [`begin_step`](Self::begin_step), [`screen_step`](Self::screen_step) and
/// [`commit`](Self::commit). In the relay scheme, the last is replaced by
/// [`sum_screened`](Self::sum_screened) and [`commit_step`](Self::commit_step).
pub struct Coordinator {
    pub(crate) agreement: Agreement,
    liars: Mutex<DatabaseSet>,
}

impl Coordinator {
    /// Installs `shares` on databases that hold no model. All must be present.
    pub fn create(
        link: Arc<dyn Link>,
        catalog: Arc<Catalog>,
        shares: Shares,
        note: Vec<u8>,
        veil: Veil,
    ) -> Result<Self, Error> {
        let agreement = Agreement::create(link, catalog, shares, note, veil)?;
        Ok(Self { agreement, liars: Mutex::default() })
    }

    /// Takes over the model that the databases hold. It finishes a commit that an earlier coordinator
    /// may have decided, and drops the writes that it left staged.
    pub fn open(link: Arc<dyn Link>, veil: Veil) -> Result<Self, Error> {
        let agreement = match Agreement::open(link.clone(), veil) {
            // The earlier coordinator's last commit may land just after the attendance.
            Err(Error::Undecided(failures))
                if failures.iter().any(|(_, cause)| cause.is_ahead()) =>
            {
                Agreement::open(link, veil)?
            }
            opened => opened?,
        };
        Ok(Self { agreement, liars: Mutex::default() })
    }

    /// Whether its commits are veiled now. A model that began without a veil gets one at the first
    /// attendance check at which all databases are present.
    pub fn is_veiled(&self) -> bool {
        self.agreement.is_veiled()
    }

    /// What the databases hold.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.agreement.catalog
    }

    /// The note of the last commit.
    pub fn note(&self) -> &[u8] {
        self.agreement.note()
    }

    /// Bytes between this coordinator and the databases so far.
    pub fn bytes(&self) -> u64 {
        self.agreement.link.bytes()
    }

    /// The databases that missed the last commit or attendance check, and why.
    pub fn absences(&self) -> &[(usize, Failure)] {
        self.agreement.absences()
    }

    /// Whether more databases follow a later coordinator than may lie about that.
    pub(crate) fn is_superseded(&self) -> bool {
        let statuses = self.agreement.link.attendance().statuses;
        statuses.iter().filter(|(_, status)| status.promised > self.agreement.epoch).count()
            > self.catalog().collusion()
    }

    /// The databases whose wrong shards it has corrected.
    pub fn liars(&self) -> DatabaseSet {
        *self.liars.lock()
    }

    /// Asks who is present, and brings those who are behind up to date. It fails if too many are
    /// absent. Writes that were summed and not followed by a step are given up.
    pub fn take_attendance(&mut self) -> Result<(), Error> {
        self.agreement.take_attendance()
    }

    /// Lets users stage writes, without the databases that missed the last commit or attendance check.
    pub fn begin_step(&self, verification: Verification) -> Result<StagedStep, Error> {
        let mut turn = Turn::new(self.agreement.at().step, self.agreement.absent_within_plan()?);
        turn.verifies = verification == Verification::On;
        Ok(StagedStep { turn, demands: Demands::default() })
    }

    /// Sorts out the `users` whose writes must not land. A user is kept or left out whole.
    ///
    /// A table for which `visits` has a zero is taken to have no writes, and gets no veil.
    /// With verification, a user may write to `visits[table]` submodels of each table, and what passes
    /// can change only those. In a table with buckets it may write to one in each bucket.
    /// If a holder does not answer then, its shares cannot be checked: the
    /// error is [`Error::Absent`], and the writes must be made anew without it.
    pub fn screen_step(
        &mut self,
        staged: StagedStep,
        users: &[&[Receipt]],
        visits: &[usize],
    ) -> Result<ScreenedStep, Error> {
        let step = staged.turn.step;
        self.check_is_present_step(step)?;
        let mut rejections = Vec::new();
        let mut missing = Vec::new();
        let mut authors = Vec::new();
        if staged.turn.verifies {
            (rejections, authors) = screen::verdicts(&mut self.agreement, &staged, users, visits)?;
            if self.catalog().checked_without().is_some() {
                self.agreement.doubted =
                    commonest(rejections.iter().filter_map(|rejection| rejection.suspect));
            }
        } else {
            missing = screen::unstaged(&self.agreement, &users.concat())?;
        }

        let mut passed = vec![Vec::new(); users.len()];
        let mut incomplete = Vec::new();
        for (place, receipts) in users.iter().enumerate() {
            if receipts.iter().any(|receipt| missing.binary_search(&receipt.write).is_ok()) {
                incomplete.push(place);
            } else if rejections.binary_search_by_key(&place, |rejected| rejected.place).is_err() {
                passed[place] = receipts.to_vec();
            }
        }
        let direct = self.catalog().direct_tables();
        let tables = direct.filter(|&table| visits.get(table) != Some(&0)).collect();
        Ok(ScreenedStep {
            step,
            passed,
            tables,
            rejections,
            incomplete,
            demands: staged.demands,
            authors,
        })
    }

    /// Applies the writes that passed on all their databases or on none, and stores the public `note`
    /// with them. A database that is away applies them when it returns. In the relay scheme, this is
    /// only for scratch tables that take direct writes.
    pub fn commit(&mut self, screened: ScreenedStep, note: Vec<u8>) -> Result<(), Error> {
        self.check_is_present_step(screened.step)?;
        let readers = screened.scratch_readers();
        self.agreement.decide(screened.passed.concat(), screened.tables, readers, note)
    }

    /// The sum of the writes that passed, for each lasting table, with its submodels end to end.
    /// Nothing is stored until [`Coordinator::commit_step`].
    ///
    /// It takes every holder of every write. If one does not answer, the error is [`Error::Absent`],
    /// and after an attendance check the writes must be made anew.
    pub fn sum_screened(&mut self, screened: ScreenedStep) -> Result<Sums<Vec<i32>>, Error> {
        self.check_is_present_step(screened.step)?;
        self.sums(TableKind::Lasting, &screened)
    }

    fn sums(&mut self, kind: TableKind, screened: &ScreenedStep) -> Result<Sums<Vec<i32>>, Error> {
        let counts = screened.demands.bits && kind == TableKind::Lasting;
        let (sums, liars) =
            relay::sums(&mut self.agreement, kind, &screened.passed.concat(), counts)?;
        self.name(liars);
        Ok(sums)
    }

    /// Estimates the norm of each team's change to each lasting table, in the field's units. Each of the `teams`
    /// is the places of its users. The model must be a checked one.
    pub fn sketch(
        &mut self,
        screened: &ScreenedStep,
        teams: &[Vec<usize>],
    ) -> Result<Vec<Vec<f64>>, Error> {
        self.check_is_present_step(screened.step)?;
        let writes_of = |places: &Vec<usize>| {
            places
                .iter()
                .filter_map(|&place| screened.passed.get(place))
                .flatten()
                .copied()
                .collect()
        };
        let (norms, liars) =
            relay::sketches(&mut self.agreement, &Vec::from_iter(teams.iter().map(writes_of)))?;
        self.name(liars);
        Ok(norms)
    }

    /// Has every database that is present record these `teams`, if the model is for devices. One that is absent
    /// learns of a team at its next sketch.
    pub fn record_teams(&mut self, teams: Vec<Vec<u32>>) -> Result<(), Error> {
        if !self.catalog().is_for_devices() {
            return Ok(());
        }
        let agreement = &self.agreement;
        let (_, failures) =
            agreement.link.ask(agreement.present(), &Request::Teams(agreement.at(), teams));
        if failures.is_empty() { Ok(()) } else { Err(Error::Absent { allowed: 0, failures }) }
    }

    pub(crate) fn give_up_step(&mut self) {
        self.agreement.is_spent = true;
    }

    fn name(&self, found: DatabaseSet) {
        let mut liars = self.liars.lock();
        *liars = liars.union(found);
    }

    /// Ends a step of writes to scratch tables that [relay](Catalog::relays_scratch): it has the writes
    /// that passed summed, and commits fresh shares of the sums with the public `note`.
    ///
    /// It takes every holder of every write, as [`Coordinator::sum_screened`] does.
    pub fn relay_scratch(
        &mut self,
        screened: ScreenedStep,
        noise: NoiseSource,
        note: Vec<u8>,
    ) -> Result<(), Error> {
        self.check_is_present_step(screened.step)?;
        let sums = self.sums(TableKind::Scratch, &screened)?;
        relay::commit_step(
            &mut self.agreement,
            TableKind::Scratch,
            &sums.changes,
            noise,
            screened.scratch_readers(),
            note,
        )
    }

    /// Adds `steps` to the lasting tables, whole or not at all, drops all staged writes, and stores
    /// the public `note`. The shards of absent databases stay valid untouched.
    pub fn commit_step(
        &mut self,
        steps: &[Vec<i32>],
        noise: NoiseSource,
        note: Vec<u8>,
    ) -> Result<(), Error> {
        relay::commit_step(&mut self.agreement, TableKind::Lasting, steps, noise, None, note)
    }

    /// Drops all staged writes, and so empties the scratch tables.
    pub fn abandon(&mut self) -> Result<(), Error> {
        self.agreement.abandon()
    }

    /// Every database's shard. Those of absent or wrong databases are rebuilt from the others.
    pub fn shares(&self) -> Result<Shares, Error> {
        let Fetched { mut shares, unusable } = self.fetch()?;
        for database in unusable.iter() {
            shares.0[database] = shares.rebuild(self.catalog(), unusable, database);
        }
        Ok(shares)
    }

    /// Reads every lasting table whole. This is how a model is evaluated and exported.
    pub fn tables(&self) -> Result<Vec<Vec<i32>>, Error> {
        let Fetched { shares, unusable } = self.fetch()?;
        Ok(shares.tables(self.catalog(), unusable))
    }

    fn fetch(&self) -> Result<Fetched, Error> {
        let (fetched, wrong) = fetching::checked_shards(&self.agreement)?;
        self.name(wrong);
        Ok(fetched)
    }

    fn check_is_present_step(&self, step: u64) -> Result<(), Error> {
        if step == self.agreement.at().step { Ok(()) } else { Err(Error::StepOver(step)) }
    }
}
