//! Your own model, trained privately: three experts, of which each user trains one.

use burn::nn::loss::CrossEntropyLossConfig;
use burn::nn::{Linear, LinearConfig};
use burn::prelude::*;
use pruw::datasets::Dataset;
use pruw::tasks::batch;
use pruw::{Held, Local, Partition, Task, User};

#[derive(Module, Debug)]
struct Experts {
    experts: Vec<Linear>,
}

struct Clothes(Dataset);

impl Task for Clothes {
    type Model = Experts;
    fn partition(&self) -> Partition {
        Partition::modules(&["experts.*"])
    }
    fn model(&self, held: &Held, device: &Device) -> Experts {
        let experts = held.among(3).map(|_| LinearConfig::new(784, 10).init(device));
        Experts { experts: experts.collect() }
    }
    fn users(&self) -> usize {
        100
    }
    fn user(&self, user: usize, _round: usize) -> User {
        User::new([user % 3], 100) // its secret expert, and how many images it has
    }
    fn train(&self, model: Experts, local: &Local) -> Experts {
        let loss = CrossEntropyLossConfig::new().init(&local.device);
        local.fit(model, |model, samples| {
            let own: Vec<usize> = samples.iter().map(|sample| local.user * 100 + sample).collect();
            let (images, labels) = batch(&self.0.train, &own, &local.device);
            loss.forward(model.experts[0].forward(images), labels) // the only expert it has
        })
    }
}

fn main() -> std::process::ExitCode {
    pruw::main(|| Clothes(Dataset::bundled()))
}
