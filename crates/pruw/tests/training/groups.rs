//! Submodels that span several modules.

use burn::nn::{Linear, LinearConfig};
use burn::prelude::*;
use pruw::{Held, Mode, Partition, User};

use crate::partitions::check_partition;
use crate::toys::{GENERATOR, Toy, failure, first, inputs, settings, trained, values};

#[derive(Module, Debug)]
struct Layer {
    experts: Vec<Linear>,
}

#[derive(Module, Debug)]
struct Mixture {
    layers: Vec<Layer>,
}

fn mixture(helds: [&Held; 2], device: &Device) -> Mixture {
    let expert = |_| LinearConfig::new(3, 3).init(device);
    Mixture {
        layers: helds.map(|held| Layer { experts: held.among(4).map(expert).collect() }).into(),
    }
}

/// Two layers of four experts, of which users train the last two.
fn experts() -> Toy<Mixture> {
    Toy {
        partition: Partition::groups(&["layers.*.experts.{}"]),
        model: |held, device| mixture([held; 2], device),
        user: |user| User::new([2 + user % 2], 8),
        train: |model, local| {
            let is_whole = model.layers[0].experts.len() == 4;
            let at = if is_whole { 2 + local.user % 2 } else { 0 };
            local.fit(model, |model, batch| {
                let through = |x, layer: &Layer| layer.experts[at].forward(x);
                (model.layers.iter().fold(inputs(batch, local), through) - 1.0).square().mean()
            })
        },
        weights: None,
    }
}

#[test]
fn groups_are_exact() {
    check_partition(experts());
}

#[test]
fn a_group_is_one_expert_of_every_layer_however_it_is_built() {
    let _generator = GENERATOR.lock();
    let before = first(&experts());
    let (summary, after) = trained(&experts(), &settings(Mode::Plain));
    assert_eq!((summary.submodels, summary.submodel_len), (4, 2 * 12));
    for path in before.paths() {
        let is_trained = path.contains("experts.2") || path.contains("experts.3");
        assert_eq!(values(&before, path) != values(&after, path), is_trained, "{path}");
    }
    let whole = Toy { model: |_, device| mixture([&Held::ALL; 2], device), ..experts() };
    assert_eq!(trained(&whole, &settings(Mode::Plain)).1, after);
}

#[test]
fn groups_go_by_the_marked_part_of_a_name() {
    #[derive(Module, Debug)]
    struct Named {
        query_news: Linear,
        query_law: Linear,
        value_law: Linear,
        value_news: Linear,
    }
    let _generator = GENERATOR.lock();
    let task = Toy {
        partition: Partition::groups(&["query_{}", "value_{}"]),
        model: |_, device| {
            let [query_news, query_law, value_law, value_news] =
                [1, 2, 3, 1].map(|width| LinearConfig::new(3, width).init(device));
            Named { query_news, query_law, value_law, value_news }
        },
        user: |_| User::new([1], 1),
        train: |model, _| model,
        weights: None,
    };
    let summary = trained(&task, &settings(Mode::Plain)).0;
    assert_eq!((summary.submodels, summary.submodel_len), (2, 4 * (2 + 3)));
}

#[test]
fn a_pattern_that_should_group_is_blamed_itself() {
    let _generator = GENERATOR.lock();
    let by_layer = || Toy { partition: Partition::modules(&["layers.*.experts.*"]), ..experts() };
    let message = failure(&by_layer());
    assert!(
        message.contains("built for 4, but the patterns make 8 submodels: layers.0.experts.0"),
        "{message}"
    );
    assert!(message.contains("Partition::groups") && !message.contains("held.among"), "{message}");

    let message =
        failure(&Toy { model: |_, device| mixture([&Held::ALL; 2], device), ..by_layer() });
    assert!(
        message.contains("used `layers.1.experts.") && message.contains("Partition::groups"),
        "{message}"
    );
}

#[test]
fn mistakes_in_groups_are_named() {
    let _generator = GENERATOR.lock();
    let with = |partition| failure(&Toy { partition, ..experts() });
    for (message, expected) in [
        (with(Partition::groups(&["layers.*.experts.*"])), "needs one `{}`"),
        (with(Partition::groups(&["layers.{}.experts.{}"])), "needs one `{}`"),
        (with(Partition::modules(&["layers.*.experts.{}"])), "only `Partition::groups` takes"),
        (with(Partition::modules(&["layers"])), "makes 1 submodel of 96 parameters"),
        (
            failure(&Toy {
                model: |held, device| mixture([&Held::ALL, held], device),
                ..experts()
            }),
            "lacks `layers.1.experts.1.weight`",
        ),
    ] {
        assert!(message.contains(expected), "{message}");
    }
}
