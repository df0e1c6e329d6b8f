//! Getting all databases to agree on each step's writes.
//!
//! One write that a database misses or repeats turns every submodel to garbage. So the parties agree
//! by Paxos, with the databases as acceptors: a list of writes is decided once a quorum has durably
//! accepted it. A coordinator therefore needs no disk of its own, and of two coordinators only the
//! later can decide anything. No one database's word is believed: `evidence.rs` says what is.

use std::sync::Arc;

use pruw_field::{Noise, NoiseSource};
use pruw_plan::DatabaseSet;
use pruw_protocol::wire::TableKind;
use pruw_protocol::wire::{
    Cipher, Commit, Decision, Epoch, Install, ModelStep, Propose, Request, VeilOrder,
};
use pruw_protocol::wire::{Claim, Proof, Reply};
use pruw_protocol::{
    Attendance, Catalog, Error, Failure, Failures, Id, Link, Message, Receipt, Refusal, Shares,
    Symbols, Veil, set_of,
};

use super::control_link::ControlLink;
use super::dealing::KeyCarrier;
use super::decision_key::Statement;
use super::dense::DenseWrite;
use super::evidence::Furthest;
use super::replicas::Replicas;

pub(crate) struct Agreement {
    pub(crate) link: ControlLink,
    pub(crate) catalog: Arc<Catalog>,
    pub(super) epoch: Epoch,
    quorum: usize,
    step: u64,
    replicas: Replicas,
    veil: Veil,
    /// The veil's keys, once every database has confirmed its own.
    keyring: Option<Id>,
    /// Whether a dealing has failed, and the operator has been told.
    has_warned_of_dealing: bool,
    /// The last decision. Perhaps no database has heard yet that it was decided.
    last: Option<Decision>,
    /// Why a proposal's fate is unknown. No other may follow it in this epoch.
    undecided: Option<Failures>,
    /// Whether databases may have vouched for, sketched or summed this step's writes, and so take no others in it.
    pub(super) is_spent: bool,
    /// A database that may have had honest writes rejected. If the step starts again, it goes without that one.
    pub(super) doubted: Option<usize>,
}

impl Agreement {
    pub(super) fn create(
        link: Arc<dyn Link>,
        catalog: Arc<Catalog>,
        shares: Shares,
        note: Vec<u8>,
        veil: Veil,
    ) -> Result<Self, Error> {
        if link.databases() != catalog.databases() || shares.0.len() != catalog.databases() {
            return Err(Error::Manifest("it is for another number of databases"));
        }
        let link = ControlLink::new(link);
        // Look before claiming, since a claim would depose the coordinator of a running job.
        let attendance = link.attendance();
        attendance.check_vacant()?;
        let (epoch, attendance) = link.take_office(&attendance)?;
        attendance.check_vacant()?;

        let quorum = attendance.quorum(catalog.most_lying());
        let mut agreement = Self::new(link, catalog, epoch, quorum, veil);
        let is_seeded = agreement.catalog.needs_seeded_writes();
        let shards =
            if is_seeded { vec![Arc::default(); shares.0.len()] } else { shares.0.clone() };
        agreement.install(shards.into_iter().enumerate())?;
        // A new model must not begin bare because one database spoils the dealing.
        agreement.deal_if_due()?;
        if is_seeded {
            // Databases cannot check a shard, so they start from zero, and the model is the first write.
            let model = shares.tables(&agreement.catalog, DatabaseSet::EMPTY);
            let proof = agreement.proof_of(Claim::Installed(agreement.catalog.digest()))?;
            agreement.decide_dense(
                TableKind::Lasting,
                &model,
                NoiseSource::default(),
                Decision { note, proof, ..Decision::default() },
            )?;
        } else {
            agreement.decide(Vec::new(), Vec::new(), None, note)?;
        }
        Ok(agreement)
    }

    pub(crate) fn open(link: Arc<dyn Link>, veil: Veil) -> Result<Self, Error> {
        let link = ControlLink::new(link);
        let attendance = link.attendance();
        let catalog = link.catalog(&attendance)?;
        let (epoch, mut attendance) = link.take_office(&attendance)?;
        attendance.keep_holders_of(catalog.id());
        let quorum = attendance.quorum(catalog.most_lying());
        if attendance.statuses.len() < quorum {
            let allowed = catalog.databases() - quorum;
            return Err(Error::Absent { allowed, failures: attendance.failures });
        }
        let Furthest { step, last, accepted, is_in_doubt, .. } =
            link.furthest(&attendance, &catalog);
        if is_in_doubt {
            return Err(Error::Unproven(attendance.failures));
        }
        if step == 0 && accepted.is_none() {
            return Err(Error::Empty);
        }

        let mut agreement = Self::new(link, catalog, epoch, quorum, veil);
        agreement.step = step;
        agreement.keyring = accepted.as_ref().or(last.as_ref()).and_then(|latest| latest.keyring);
        agreement.last = last;
        if let Some(keyring) = agreement.keyring {
            // A database that stays without its keys refuses the next veil, and then counts as absent.
            let _ = agreement
                .pass_keys_to(attendance.without_keys_of(keyring), set_of(&attendance.failures));
        }
        agreement.catch_up(attendance);
        // A quorum may have accepted this proposal, so it must be the one that is decided.
        if let Some(decision) = accepted {
            agreement.settle(decision)?;
        }
        agreement.deal_or_warn();
        agreement.abandon()?;
        Ok(agreement)
    }

    fn new(
        link: ControlLink,
        catalog: Arc<Catalog>,
        epoch: Epoch,
        quorum: usize,
        veil: Veil,
    ) -> Self {
        Self {
            replicas: Replicas::new(catalog.databases()),
            link,
            catalog,
            epoch,
            quorum,
            step: 0,
            veil,
            keyring: None,
            has_warned_of_dealing: false,
            last: None,
            undecided: None,
            is_spent: false,
            doubted: None,
        }
    }

    /// The model and its present step.
    pub(crate) fn at(&self) -> ModelStep {
        ModelStep { model: self.catalog.id(), step: self.step }
    }

    pub(super) fn note(&self) -> &[u8] {
        self.last.as_ref().map_or(&[], |last| &last.note)
    }

    /// Whether commits of direct writes get a veil.
    pub(super) fn is_veiled(&self) -> bool {
        self.veil == Veil::On && self.keyring.is_some()
    }

    /// Deals the veil's keys if they are wanted, there are none yet, and all databases are present.
    /// The next decision names them.
    fn deal_if_due(&mut self) -> Result<(), Error> {
        let is_wanted = self.veil == Veil::On && self.keyring.is_none();
        if is_wanted && self.absences().is_empty() && self.catalog.affords_veil() {
            let carrier = KeyCarrier { link: &self.link, catalog: &self.catalog };
            self.keyring = Some(carrier.deal().map_err(Error::Undealt)?);
        }
        Ok(())
    }

    /// A stored model goes on bare if the dealing fails. Each attendance check tries again, and the first
    /// failure is logged.
    fn deal_or_warn(&mut self) {
        if let Err(error) = self.deal_if_due()
            && !self.has_warned_of_dealing
        {
            tracing::warn!("{error}");
            self.has_warned_of_dealing = true;
        }
    }

    /// Gets the `recipients` their keys of the veil from all other databases but the `absent`.
    pub(crate) fn pass_keys_to(
        &self,
        recipients: DatabaseSet,
        absent: DatabaseSet,
    ) -> Result<(), Error> {
        let Some(keyring) = self.keyring else { return Ok(()) };
        let carrier = KeyCarrier { link: &self.link, catalog: &self.catalog };
        let givers = (0..self.catalog.databases()).collect::<DatabaseSet>().without(absent);
        let mut failures = Vec::new();
        for recipient in recipients.iter() {
            if let Err(more) = carrier.pass_on(keyring, givers, recipient) {
                failures.extend(more);
            }
        }
        if failures.is_empty() { Ok(()) } else { Err(Error::Undealt(failures)) }
    }

    pub(crate) fn absences(&self) -> &[(usize, Failure)] {
        &self.replicas.failures
    }

    pub(super) fn present(&self) -> DatabaseSet {
        self.replicas.present()
    }

    /// Counts these databases as absent until the next attendance check.
    pub(super) fn mark_absent(&mut self, failures: Failures) {
        self.replicas.failures.extend(failures);
    }

    /// The absent databases, unless they are more than the plan allows.
    pub(super) fn absent_within_plan(&self) -> Result<DatabaseSet, Error> {
        let allowed = self.catalog.dropouts();
        if self.absences().len() > allowed {
            return Err(Error::Absent { allowed, failures: self.absences().into() });
        }
        Ok(set_of(self.absences()))
    }

    pub(super) fn take_attendance(&mut self) -> Result<(), Error> {
        self.check_decided()?;
        self.ask_who_is_present()?;
        let mut without_keys = self.absences().to_vec();
        without_keys.retain(|(_, cause)| *cause == Refusal::NoKeys.into());
        if !without_keys.is_empty()
            && self.pass_keys_to(set_of(&without_keys), set_of(self.absences())).is_ok()
        {
            self.ask_who_is_present()?;
        }
        self.deal_or_warn();
        if self.is_spent {
            self.absent_within_plan()?;
            self.abandon()?;
        }
        if let Some(doubted) = self.doubted.take()
            && self.absences().len() < self.catalog.dropouts()
            && self.present().contains(doubted)
        {
            self.mark_absent(vec![(doubted, Failure::BadReply)]);
        }
        self.absent_within_plan()?;
        Ok(())
    }

    /// Where the model has rules, has the present databases vouch for a `claim`.
    pub(super) fn proof_of(&mut self, claim: Claim) -> Result<Proof, Error> {
        if self.catalog.manifest().rules.is_none() {
            return Ok(Proof::new());
        }
        self.is_spent = true;
        let (proof, failures) = self.vouchers_for(claim);
        if 2 * proof.len() <= self.catalog.databases() + self.catalog.collusion() {
            return Err(Error::Absent { allowed: self.catalog.dropouts(), failures });
        }
        Ok(proof)
    }

    fn vouchers_for(&self, claim: Claim) -> (Proof, Failures) {
        let (answers, failures) = self.link.ask(self.present(), &Request::Vouch(self.at(), claim));
        let mut proof = Proof::new();
        for answer in answers {
            if let Reply::Vouchers(mut vouchers) = answer.reply {
                vouchers.truncate(self.catalog.databases());
                proof.push((answer.database, vouchers));
            }
        }
        (proof, failures)
    }

    fn ask_who_is_present(&mut self) -> Result<(), Error> {
        let model = self.catalog.id();
        let mut attendance = self.link.attendance();
        attendance.keep_holders_of(model);
        if attendance.statuses.iter().any(|(_, status)| status.step > self.step) {
            attendance = self.link.full_attendance();
            attendance.keep_holders_of(model);
            if self.link.furthest(&attendance, &self.catalog).step > self.step {
                return Err(Error::Superseded);
            }
        }
        self.catch_up(attendance);
        Ok(())
    }

    fn catch_up(&mut self, attendance: Attendance) {
        let at = self.at();
        self.replicas.catch_up(&self.link, attendance, at, self.last.as_ref());
    }

    /// Ends the step with these `writes`, of which any direct ones go to `tables`.
    pub(crate) fn decide(
        &mut self,
        writes: Vec<Receipt>,
        tables: Vec<usize>,
        scratch_readers: Option<Vec<Id>>,
        note: Vec<u8>,
    ) -> Result<(), Error> {
        let has_users_writes = !writes.is_empty() && !tables.is_empty();
        let proof = if has_users_writes {
            self.proof_of(Claim::List(writes.clone()))?
        } else {
            Proof::new()
        };
        if !writes.is_empty() {
            self.doubted = None;
        }
        let mut veil = None;
        if self.is_veiled() && has_users_writes {
            veil = Some(VeilOrder {
                tables: tables.into_iter().map(|table| table as u8).collect(),
                cipher: Cipher::Aes128Counter,
                nonce: Id::random(&mut Noise::new(NoiseSource::System)?),
            });
        }
        self.settle_next(Decision {
            writes,
            note,
            veil,
            scratch_readers,
            proof,
            ..Decision::default()
        })
    }

    /// Stages the addition of these `values` to the tables of one `kind`, and decides on that and the `rest`.
    pub(super) fn decide_dense(
        &mut self,
        kind: TableKind,
        values: &[Vec<i32>],
        noise: NoiseSource,
        rest: Decision,
    ) -> Result<(), Error> {
        // The shares depend on who is absent, so they are made anew whenever a database fails.
        loop {
            let write = DenseWrite::new(
                &self.catalog,
                self.at(),
                kind,
                values,
                self.absent_within_plan()?,
                noise,
            )?;
            let (_, failures) = self.link.ask_each(write.messages);
            if failures.is_empty() {
                self.doubted = None;
                return self.settle_next(Decision {
                    writes: vec![write.receipt],
                    dense: write.hash,
                    ..rest
                });
            }
            self.mark_absent(failures);
        }
    }

    /// Settles a new `decision`, as the one that follows the last.
    fn settle_next(&mut self, decision: Decision) -> Result<(), Error> {
        let parent = self.last.as_ref().map(Decision::hash);
        self.settle(Decision { parent, keyring: self.keyring, ..decision })
    }

    /// Has a quorum accept `decision`, and then has all who are present apply it.
    fn settle(&mut self, decision: Decision) -> Result<(), Error> {
        self.check_decided()?;
        let at = self.at();
        let epoch = self.epoch;
        let decision = self.link.decision_key.tagged(decision, Statement::Proposed(at, epoch));
        let proposal = Propose { at, epoch, decision: decision.clone() };
        let (accepted, mut refused) = self.link.ask(self.present(), &Request::Propose(proposal));
        if accepted.len() < self.quorum {
            refused.extend_from_slice(self.absences());
            self.undecided = Some(refused);
            return self.check_decided();
        }

        let decision = self.link.decision_key.tagged(decision, Statement::Decided(at));
        self.last = Some(decision.clone());
        self.step += 1;
        self.is_spent = false;
        let acceptors = accepted.iter().map(|answer| answer.database).collect();
        let commit = Commit { at, decision, settled: self.replicas.settled() };
        let missed = self.replicas.commit(&self.link, acceptors, commit);
        self.mark_absent(refused);
        self.mark_absent(missed);
        Ok(())
    }

    /// Decides on no writes at all, which drops those that are staged.
    pub(super) fn abandon(&mut self) -> Result<(), Error> {
        self.decide(Vec::new(), Vec::new(), None, self.note().into())
    }

    /// Gives each of these databases its shard of the present step.
    pub(crate) fn install(
        &mut self,
        shards: impl Iterator<Item = (usize, Arc<Symbols>)>,
    ) -> Result<(), Error> {
        let mut proof = Proof::new();
        if self.step > 0 && self.catalog.needs_seeded_writes() {
            proof = self.vouchers_for(Claim::Begun(self.catalog.digest())).0;
        }
        let mut batches = Vec::new();
        for (database, shard) in shards {
            let manifest = self.catalog.manifest().clone();
            let install = Install {
                epoch: self.epoch,
                database,
                step: self.step,
                manifest,
                proof: proof.clone(),
            };
            batches.push((database, Message::new(&Request::Install(install), shard)));
        }
        let (_, failures) = self.link.ask_each(batches);
        if failures.is_empty() { Ok(()) } else { Err(Error::Absent { allowed: 0, failures }) }
    }

    /// Fails if an earlier proposal may or may not have been decided.
    pub(super) fn check_decided(&self) -> Result<(), Error> {
        let Some(failures) = &self.undecided else { return Ok(()) };
        if failures.iter().any(|(_, cause)| *cause == Failure::Refused(Refusal::Superseded)) {
            return Err(Error::Superseded);
        }
        Err(Error::Undecided(failures.clone()))
    }
}
