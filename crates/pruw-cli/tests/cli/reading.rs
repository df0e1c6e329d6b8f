//! A device's private reads from a trained cluster, whose coordinator is gone.

use pruw::datasets::Ratings;
use pruw::ndarray::Axis;
use pruw::net::Cluster;
use pruw::tasks::{Recommender, RecommenderOptions};
use pruw::{Card, Loader, Reader, Weights};

use crate::cluster::{init, serve, wait_for_servers};
use crate::{Process, Sandbox, copy_tree};

const READ: &str = "read --cluster c --card run/card.json";
const TABLE: &str = "--task ratings --users 30 --submodels 500 --cohort 10 --visits 8";

fn start_servers(sandbox: &Sandbox) -> Vec<Process> {
    let servers = (0..8).map(|n| serve(sandbox, n)).collect();
    wait_for_servers(sandbox);
    servers
}

/// Trains the `job` into `run`. Certificate 2 may only read.
fn trained(job: &str) -> (Sandbox, Vec<Process>) {
    let sandbox = Sandbox::new();
    init(&sandbox, 8);
    sandbox.succeeds("cluster rekey --cluster c --add-readers 1");
    let servers = start_servers(&sandbox);
    sandbox.succeeds(&format!("train {job} --rounds 2 --cluster c --out run"));
    (sandbox, servers)
}

fn weights(sandbox: &Sandbox, name: &str) -> Weights {
    Weights::load(&sandbox.path(name)).unwrap()
}

#[test]
fn rows_equal_the_exports_in_both_schemes_and_with_buckets() {
    for flags in ["--buckets off", "--buckets on", "--buckets on --scheme relay --field p16"] {
        let (sandbox, _servers) = trained(&format!("{TABLE} --capacities 1x8 {flags}"));
        let said = sandbox.json(&format!("{READ} --certificate 2 --submodels 499,3,7 --out mine"));
        assert_eq!(said["round"], 2);
        let export = weights(&sandbox, "run/private/model.safetensors");
        let expected = export.array("items").unwrap().select(Axis(0), &[3, 7, 499]);
        assert_eq!(weights(&sandbox, "mine").array("items").unwrap(), expected);
    }
}

#[test]
fn a_module_equals_the_exports_and_the_card_has_no_seed() {
    let (sandbox, _servers) = trained("--seed 987654321 --scheme relay");
    sandbox.succeeds(&format!("{READ} --submodels 3 --out mine"));
    let export = weights(&sandbox, "run/private/model.safetensors");
    let mine = weights(&sandbox, "mine");
    let own_paths = export.paths().filter(|path| path.starts_with("classes.3."));
    assert_eq!(Vec::from_iter(mine.paths()), Vec::from_iter(own_paths));
    assert!(
        mine.paths().count() > 1 && mine.paths().all(|path| mine.get(path) == export.get(path))
    );
    assert!(!sandbox.read("run/card.json").contains("987654321"));
    sandbox.fails(&format!("{READ} --submodels 3 --out mine"), "already there");
    sandbox.succeeds(&format!("{READ} --submodels 3,4 --out two"));
    assert_eq!(weights(&sandbox, "two").paths().count(), 2 * mine.paths().count());
}

#[test]
fn a_program_keeps_its_reader_and_gets_ready_modules() {
    let (sandbox, _servers) = trained(TABLE);
    let card = Card::load(&sandbox.path("run/card.json")).unwrap();
    let reader = Reader::connect(&Cluster::load(&sandbox.path("c")).unwrap(), &card, 2).unwrap();
    let mut options = RecommenderOptions::default();
    options.visits = 8;
    let task_of = |items| Recommender::new(Ratings::generated(5, items, 9).unwrap(), &options);
    let task = task_of(500).unwrap();
    let loader = Loader::new(&task, &card).unwrap();
    let export = weights(&sandbox, "run/private/model.safetensors");
    for rows in [[3, 7], [100, 401]] {
        let module = loader.module(&reader.read(rows).unwrap()).unwrap();
        let expected = export.array("items").unwrap().select(Axis(0), &rows);
        assert_eq!(Weights::of(&module).array("items").unwrap(), expected);
    }
    let refused = Loader::new(&task_of(501).unwrap(), &card).err().unwrap();
    assert!(refused.to_string().contains("other shapes"), "{refused}");
}

#[test]
fn a_stale_key_or_another_models_card_is_named() {
    let (sandbox, mut servers) = trained(TABLE);
    copy_tree(&sandbox.path("c"), &sandbox.path("old"));
    servers.clear();
    sandbox.succeeds("cluster rekey --cluster c --replace user-2");
    let _servers = start_servers(&sandbox);
    let wish = "--certificate 2 --submodels 3 --out mine";
    sandbox.fails(&format!("read --cluster old --card run/card.json {wish}"), "key of user");
    sandbox.succeeds(&format!("{READ} {wish}"));

    // The new key may only read too.
    let _coordinator = sandbox.spawn("train --cluster c --workers --resume run --rounds 3");
    sandbox.fails("worker --cluster c --certificate 2", "may only read");

    let (other, _its_servers) = trained(TABLE);
    other.write("run/card.json", sandbox.read("run/card.json"));
    other.fails(&format!("{READ} {wish}"), "holds model");
}
