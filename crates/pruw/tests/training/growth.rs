//! An embedding that takes its whole table's ids, and keeps its rows when the table grows.

use burn::nn::{Embedding, EmbeddingConfig};
use burn::prelude::*;
use pruw::{GlobalIds, Local, Mode, Partition, User, Weights};

use super::toys::{Toy, failure, first, settings, trained, values};

/// Each step adds to the row of this `id` alone.
fn raise(model: Embedding, id: usize, local: &Local) -> Embedding {
    let ids = Tensor::from_ints([[id as i32]], &local.device);
    local.fit(model, |model, _| -model.forward_ids(ids.clone(), local.held).sum())
}

fn shop(names: &[&str]) -> Toy<Embedding> {
    Toy {
        partition: Partition::slices(&[("weight", 0)], 1).visits(2).names(names.to_vec()),
        model: |_, device| EmbeddingConfig::new(4, 2).init(device),
        user: |_| User::new([1, 3], 1),
        train: |model, local| raise(model, 3, local),
        weights: None,
    }
}

#[test]
fn an_embedding_takes_global_ids_and_one_that_was_not_read_is_named() {
    let task = shop(&["a", "b", "c", "d"]);
    let before = first(&task);
    let (_, after) = trained(&task, &settings(Mode::Plain));
    let has_moved = values(&before, "weight")
        .iter()
        .zip(values(&after, "weight"))
        .map(|(a, b)| (a - b).abs() > 0.1);
    assert_eq!(Vec::from_iter(has_moved), [false, false, false, false, false, false, true, true]);

    let stray = Toy { train: |model, local| raise(model, 2, local), ..task };
    assert!(failure(&stray).contains("looks up the id 2, which it did not read"));
}

#[test]
fn given_weights_follow_their_rows_names() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.safetensors");
    let old_task = shop(&["apple", "beer", "cheese", "dates"]);
    trained(&old_task, &settings(Mode::Plain)).1.save(&path).unwrap();
    let old = Weights::load(&path).unwrap();

    let new_task = shop(&["ale", "apple", "dates", "eggs"]);
    let fresh = first(&new_task);
    let moved = first(&Toy { weights: Some(old.clone()), ..new_task });
    let row = |weights: &Weights, row: usize| values(weights, "weight")[2 * row..][..2].to_vec();
    assert_eq!(
        [0, 1, 2, 3].map(|at| row(&moved, at)),
        [row(&fresh, 0), row(&old, 0), row(&old, 3), row(&fresh, 3)]
    );

    let strangers = Toy { weights: Some(old), ..shop(&["w", "x", "y", "z"]) };
    assert!(failure(&strangers).contains("no row of `weight` has a name"));
}

#[test]
fn whole_costs_what_is_predicted_although_users_need_fewer_rows_than_they_may_visit() {
    let frugal = Toy { user: |_| User::new([3], 1), ..shop(&["a", "b", "c", "d"]) };
    let (summary, _) = trained(&frugal, &settings(Mode::Whole));
    assert_eq!([summary.cost.total, summary.cost.predicted], [4.0; 2]);
}
