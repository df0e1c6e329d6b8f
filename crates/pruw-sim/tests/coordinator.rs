//! A coordinator that breaks the protocol, against databases that enforce their policy.

use std::sync::{Arc, Mutex};

use pruw_coordinator::{Coordinator, Demands};
use pruw_database::{Database, Limits, Policy, Role, public_key_of};
use pruw_field::{FieldId, NoiseSource};
use pruw_plan::{DatabaseSet, ModelPart, Scheme, Shape, Storage};
use pruw_protocol::wire::{
    ChallengeWrites, Cipher, Claim, Commit, Decision, Epoch, GiveKeys, Install, ModelStep, Open,
    Opening, Proof, Reply, Request, Subject, Sum, TableKind, VeilOrder,
};
use pruw_protocol::{
    Batch, Catalog, Error, Failure, Id, Link, Manifest, Message, Outcome, Receipt, Refusal, Rules,
    Shares, Symbols, TableSpec, Veil, Verification,
};
use pruw_sim::LinkedClient;

const DATABASES: usize = 9;
const RULES: Rules = Rules { users: Some(12), team_size: 3, min_writers: 6 };
/// This is later than the honest coordinator's.
const EPOCH: Epoch = Epoch { count: 99, owner: Id([0; 16]) };

#[derive(Clone)]
struct Sender(Arc<[Database]>, Id, Role);

impl Link for Sender {
    fn databases(&self) -> usize {
        DATABASES
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        batches
            .iter()
            .map(|(n, messages)| Ok(self.0[*n].handle_from(self.1, self.2, messages)))
            .collect()
    }
}

fn secret(database: usize) -> [u8; 32] {
    [database as u8 * 8 + 8; 32]
}

fn keys() -> Vec<[u8; 32]> {
    (0..DATABASES).map(secret).map(public_key_of).collect()
}

/// Each user has a certificate of its own.
fn author(user: usize) -> Id {
    Id([user as u8 + 1; 16])
}

fn empty_databases() -> Sender {
    let database = |n| {
        let ranges =
            Box::new(|users| (0..users).map(|user| (author(user), user..user + 1)).collect());
        let policy = Policy {
            min_collusion: 2,
            min_team_size: 3,
            min_writers: 6,
            keys: keys(),
            registrar: None,
            ranges,
        };
        Database::in_memory(n, Limits::NONE).enforcing(policy, secret(n))
    };
    Sender((0..DATABASES).map(database).collect(), Id::default(), Role::Coordinator)
}

fn storage(scheme: Scheme) -> Storage {
    let mut storage = Storage::new("1x9".parse().unwrap());
    (storage.scheme, storage.collusion, storage.checked) = (scheme, 2, true);
    storage
}

fn manifest(storage: &Storage, rules: Option<Rules>) -> Manifest {
    let part = ModelPart { shape: Shape { submodels: 2, len: 3 }, visits: 1 };
    let layout = storage.design(&[part], 4).unwrap().remove(0).layout;
    let mut manifest =
        Manifest::new(Id::default(), vec![TableSpec::new(FieldId::M31, 2, layout)], String::new());
    manifest.rules = rules;
    manifest
}

fn install(link: &Sender, manifest: Manifest) -> Result<Coordinator, Error> {
    let catalog = Catalog::new(manifest).unwrap();
    let shares = Shares::of(&catalog, &[vec![0; 6]], NoiseSource::ChaCha).unwrap();
    Coordinator::create(Arc::new(link.clone()), catalog.into(), shares, Vec::new(), Veil::On)
}

/// A model to which every user has staged a write.
struct Scene {
    link: Sender,
    coordinator: Coordinator,
    writes: Vec<Receipt>,
    at: ModelStep,
}

impl Scene {
    fn new(scheme: Scheme) -> Self {
        let link = empty_databases();
        let coordinator = install(&link, manifest(&storage(scheme), Some(RULES))).unwrap();
        let at = ModelStep { model: coordinator.catalog().id(), step: 1 };
        let mut scene = Self { link, coordinator, writes: Vec::new(), at };
        scene.writes =
            (0..RULES.users.unwrap()).map(|user| scene.stage(user, user).unwrap()).collect();
        scene
    }

    /// A write for `user`, under the certificate of `sender`.
    fn stage(&self, sender: usize, user: usize) -> Result<Receipt, Error> {
        let link = Arc::new(Sender(self.link.0.clone(), author(sender), Role::User));
        let turn = self.coordinator.begin_step(Verification::On)?.turn();
        let client =
            LinkedClient::new(self.coordinator.catalog().clone(), link, NoiseSource::ChaCha, turn);
        let mut visit = client.visit(0, 1)?;
        visit.user = user as u32;
        Ok(client.stage(vec![(visit, vec![1; 3])])?[0])
    }

    fn ask(&self, database: usize, request: &Request) -> Reply {
        self.link.0[database].handle(Role::Coordinator, &[Message::bare(request)])[0]
            .head()
            .unwrap()
    }

    #[track_caller]
    fn all_grant(&self, request: &Request) {
        for database in 0..DATABASES {
            let reply = self.ask(database, request);
            assert!(!matches!(reply, Reply::Refused(_)), "{reply:?}");
        }
    }

    #[track_caller]
    fn all_refuse(&self, request: &Request, cause: &str) {
        for database in self.writes[0].holders.iter() {
            let reply = self.ask(database, request);
            assert!(
                matches!(&reply, Reply::Refused(refusal) if refusal.to_string().contains(cause)),
                "{reply:?}"
            );
        }
    }

    fn of(&self, users: impl IntoIterator<Item = usize>) -> Vec<Receipt> {
        users.into_iter().map(|user| self.writes[user]).collect()
    }

    fn opening(&self, writes: Vec<Receipt>) -> Opening {
        Opening {
            at: self.at,
            writes,
            senders: (0..DATABASES).collect(),
            without: DatabaseSet::EMPTY,
            counts: false,
            keys: keys(),
        }
    }

    fn sum(&self, writes: Vec<Receipt>) -> Request {
        Request::Sum(TableKind::Lasting, Sum { epoch: EPOCH, opening: self.opening(writes) })
    }

    fn sketch(&self, teams: Vec<Vec<Receipt>>, seed: u8) -> Request {
        Request::Open(Open {
            epoch: EPOCH,
            opening: self.opening(Vec::new()),
            seed: [seed; 32],
            subject: Subject::Sketches(teams),
        })
    }

    fn proof(&self, databases: std::ops::Range<usize>, claim: Claim) -> Proof {
        let vouchers = |database| match self.ask(database, &Request::Vouch(self.at, claim.clone()))
        {
            Reply::Vouchers(vouchers) => Some((database, vouchers)),
            _ => None,
        };
        databases.filter_map(vouchers).collect()
    }
}

#[test]
fn an_honest_coordinator_is_served_in_both_schemes() {
    for scheme in [Scheme::Relay, Scheme::Direct] {
        let Scene { mut coordinator, writes, .. } = Scene::new(scheme);
        let demands = Demands { users: (0..RULES.users.unwrap()).collect(), ..Demands::default() };
        let step = coordinator.begin_step(Verification::On).unwrap().demanding(demands);
        let screened =
            coordinator.screen_step(step, &Vec::from_iter(writes.chunks(1)), &[1]).unwrap();
        assert!(coordinator.sketch(&screened, &[vec![0, 1, 2]]).unwrap()[0][0] > 1.0);
        if scheme == Scheme::Relay {
            let sums = coordinator.sum_screened(screened).unwrap();
            coordinator.commit_step(&sums.changes, NoiseSource::ChaCha, Vec::new()).unwrap();
        } else {
            coordinator.commit(screened, Vec::new()).unwrap();
        }
        assert_eq!(coordinator.tables().unwrap(), [[0, 0, 0, 12, 12, 12]]);
    }
}

#[test]
fn a_sum_is_of_one_list_of_enough_whole_teams() {
    let scene = Scene::new(Scheme::Relay);
    scene.all_refuse(&scene.sum(scene.of([4])), "whole teams");
    scene.all_refuse(&scene.sum(scene.of(0..3)), "at least 6 users");
    scene.all_refuse(&scene.sum(scene.of([0, 1, 2, 3, 4, 6])), "whole teams");
    let twice = [scene.of(0..6), vec![scene.stage(0, 0).unwrap()]].concat();
    scene.all_refuse(&scene.sum(twice), "one write to a table");
    let mut on_few = scene.of(0..6);
    on_few.iter_mut().for_each(|receipt| receipt.holders = (0..3).collect());
    scene.all_refuse(&scene.sum(on_few), "other holders");

    scene.all_grant(&scene.sum(scene.of(0..6)));
    scene.all_refuse(&scene.sum(scene.of(0..9)), "second sum");
}

#[test]
fn a_sketch_is_of_one_whole_team_under_one_challenge() {
    let scene = Scene::new(Scheme::Relay);
    let spare = scene.stage(0, 0).unwrap();
    scene.all_refuse(&scene.sketch(vec![scene.of([0])], 1), "whole teams");
    scene.all_refuse(&scene.sketch(vec![scene.of([0, 4, 8])], 1), "whole teams");
    scene.all_refuse(&scene.sketch(vec![scene.of(0..6)], 1), "one team");
    scene.all_grant(&scene.sketch(vec![scene.of(0..3)], 1));
    scene.all_refuse(&scene.sketch(vec![scene.of(0..3)], 2), "another challenge");
    scene.all_refuse(&scene.sum([vec![spare], scene.of(1..6)].concat()), "sketched together");
}

#[test]
fn a_challenge_needs_a_quorum_and_closes_the_step() {
    let scene = Scene::new(Scheme::Relay);
    let challenge = |scene: &Scene, seed, proof| {
        Request::Challenge(ChallengeWrites {
            at: scene.at,
            seed,
            writes: vec![scene.writes[0].write],
            proof,
        })
    };
    scene.all_refuse(&challenge(&scene, [1; 32], Proof::new()), "vouched");

    // Two seeds cannot both have a quorum, nor does one database's voucher count twice.
    let first = scene.proof(0..4, Claim::Challenge([1; 32]));
    let second = scene.proof(0..DATABASES, Claim::Challenge([2; 32]));
    scene.all_refuse(&challenge(&scene, [1; 32], [first.clone(), first].concat()), "vouched");
    scene.all_refuse(&challenge(&scene, [2; 32], second), "vouched");

    let scene = Scene::new(Scheme::Relay);
    let proof = scene.proof(0..DATABASES, Claim::Challenge([1; 32]));
    scene.all_grant(&challenge(&scene, [1; 32], proof.clone()));
    scene.all_refuse(&challenge(&scene, [2; 32], proof), "vouched");
    assert!(scene.stage(0, 0).is_err());
}

#[test]
fn direct_writes_are_committed_only_with_a_quorum_and_the_veil() {
    let scene = Scene::new(Scheme::Direct);
    let Reply::FullStatus(status) = scene.ask(0, &Request::FullStatus) else { panic!("no status") };
    let last = status.last.unwrap();
    let veil =
        Some(VeilOrder { tables: vec![0], cipher: Cipher::Aes128Counter, nonce: Id::default() });
    let commit = |writes, veil, proof| {
        let decision = Decision {
            writes,
            parent: Some(last.hash()),
            keyring: last.keyring,
            veil,
            proof,
            ..Decision::default()
        };
        Request::Commit(Commit { at: scene.at, decision, settled: 0 })
    };
    assert!(scene.proof(0..DATABASES, Claim::List(scene.of([0]))).is_empty());
    let proof = scene.proof(0..DATABASES, Claim::List(scene.of(0..6)));
    scene.all_refuse(&commit(scene.of([0]), veil.clone(), proof.clone()), "vouched");
    scene.all_refuse(&commit(scene.of(0..6), None, proof.clone()), "under the veil");
    scene.all_grant(&commit(scene.of(0..6), veil, proof));
}

#[test]
fn a_key_of_the_coordinators_own_gets_neither_the_veil_nor_pads() {
    let scene = Scene::new(Scheme::Relay);
    let own = public_key_of([201; 32]);
    let give = Request::GiveKeys(GiveKeys {
        model: scene.at.model,
        keyring: None,
        recipients: vec![(3, own)],
    });
    scene.all_refuse(&give, "not the key of database 3");
    let mut opening = scene.opening(scene.of(0..6));
    opening.keys[3] = own;
    scene.all_refuse(
        &Request::Sum(TableKind::Lasting, Sum { epoch: EPOCH, opening }),
        "not the key of database 3",
    );
}

#[test]
fn a_write_names_a_user_of_its_authors_range() {
    let refusal = Scene::new(Scheme::Relay).stage(0, 1).unwrap_err().to_string();
    assert!(refusal.contains("its certificate's range"), "{refusal}");
}

#[test]
fn no_weaker_model_is_installed_and_none_is_replaced() {
    let usual = storage(Scheme::Relay);
    let [mut lower, mut unchecked] = [usual.clone(), usual.clone()];
    lower.collusion = 1;
    unchecked.checked = false;
    let weaker = [
        (manifest(&lower, Some(RULES)), "min_collusion"),
        (manifest(&unchecked, Some(RULES)), "cannot be checked"),
        (manifest(&usual, None), "no rules"),
        (manifest(&usual, Some(Rules { team_size: 1, ..RULES })), "min_team_size"),
        (manifest(&usual, Some(Rules { min_writers: 3, ..RULES })), "min_writers"),
    ];
    for (manifest, cause) in weaker {
        let refusal = install(&empty_databases(), manifest).err().unwrap().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }

    let scene = Scene::new(Scheme::Relay);
    let catalog = scene.coordinator.catalog();
    let request = Request::Install(Install {
        proof: Vec::new(),
        epoch: EPOCH,
        database: 0,
        step: 5,
        manifest: catalog.manifest().clone(),
    });
    let replies = scene.link.0[0].handle(
        Role::Coordinator,
        &[Message::new(&request, Symbols::zeroed(catalog.shard_bytes(0)))],
    );
    assert!(
        matches!(Refusal::in_reply(&replies[0]), Some(Refusal::Policy(cause)) if cause.contains("empty folder"))
    );
}

/// Holds the first commit back until the next proposal.
struct LateCommit(Sender, Mutex<Option<Vec<Batch>>>);

impl Link for LateCommit {
    fn databases(&self) -> usize {
        DATABASES
    }

    fn exchange(&self, batches: &[Batch]) -> Vec<Outcome> {
        let mut held = self.1.lock().unwrap();
        let request = batches.first().map(|(_, messages)| messages[0].head().unwrap());
        match (request, held.as_mut()) {
            (Some(Request::Commit(_)), None) => {
                *held = Some(batches.into());
                return vec![Err(Failure::Down("it is slow".into())); batches.len()];
            }
            (Some(Request::Propose(_)), Some(commit)) => {
                drop(self.0.exchange(&std::mem::take(commit)))
            }
            _ => {}
        }
        self.0.exchange(batches)
    }
}

#[test]
fn a_takeover_outlasts_the_earlier_coordinators_late_commit() {
    let scene = Scene::new(Scheme::Relay);
    let link = Arc::new(LateCommit(scene.link, Mutex::default()));
    Coordinator::open(link.clone(), Veil::On).unwrap();
    Coordinator::open(link.clone(), Veil::On).unwrap();
    assert!(link.1.lock().unwrap().as_ref().is_some_and(Vec::is_empty), "the commit came late");
}
