//! Recomputes the worked examples of Vithana and Ulukus, beside the optimal plans.

use pruw::plan::{Planner, Storage};

const EXAMPLES: [(&str, &str); 3] = [
    ("Eight equal databases", "0.7x8"),
    ("Twelve unequal databases", "0.37x5,0.35x7"),
    ("The same, with k = 1/0.37 rounded to 2.7 as the paper does", "10/27x5,661/1890x7"),
];

fn main() -> anyhow::Result<()> {
    for (title, capacities) in EXAMPLES {
        println!("{title}: {capacities}");
        let mut storage = Storage::new(capacities.parse()?);
        for planner in [Planner::Paper, Planner::Optimal] {
            storage.planner = planner;
            let plan = storage.plan()?;
            println!("  {planner}: cost {:.4}", plan.cost().total());
            for part in &plan.parts {
                let code = part.code;
                let first = part.spaces[0];
                let last = part.spaces[part.spaces.len() - 1];
                println!(
                    "    K = {}, R = {:2}: {:.4} of the model, in {first:.4} of the first database and {last:.4} of the last",
                    code.k, code.r, part.fraction
                );
            }
        }
    }
    Ok(())
}
