//! A plan as text for the terminal.

use pruw_plan::Route;
use pruw_plan::{Plan, Planner, Scheme};

use super::planned::Planned;
use crate::output::{Table, bytes, percent};

pub fn lines(planned: &Planned, planner: Planner) -> Vec<String> {
    let mut lines = Vec::new();
    let mut whose_cost = String::new();
    if planned.tables.len() > 1 {
        for table in &planned.tables {
            lines.push(format!("Table `{}`:\n{}\n", table.name, sections(&table.plan)));
        }
        lines.push(format!("{}\n", tables(planned)));
        whose_cost = format!(" of `{}`", planned.tables[0].name);
    } else {
        lines.push(format!("{}\n", sections(&planned.plan)));
    }
    lines.push(format!("{}\n", databases(planned)));

    let cost = planned.cost(&planned.plan);
    lines.push(format!(
        "Predicted cost: {:.3} to read + {:.3} to write = {:.3} symbols per parameter{whose_cost}",
        cost.read,
        cost.write,
        cost.total()
    ));
    if planned.route == Route::Gateway {
        lines.push(
            "That is through the gateway. A section's own cost is that of the direct route".into(),
        );
    }
    if planned.scheme() == Scheme::Relay {
        lines.push(relay_traffic(planned));
        lines.push(against_direct(planned));
    } else if planner != Planner::Paper {
        lines.push(against_paper(planned));
    }
    for table in &planned.tables {
        let name = &table.name;
        if let Some(buckets) = table.buckets {
            lines.push(format!(
                "A user visits `{name}` by {buckets} buckets, and pays for a row in each"
            ));
        } else if table.is_one_row {
            lines.push(format!("A user reads and writes `{name}` whole, as one row"));
        }
    }
    let losses = planned.losses_survived();
    lines.push(format!("It survives the loss of any {losses} databases' shards at once"));
    if let Some(sizes) = &planned.sizes {
        lines.extend(sizes.user_round.lines(planned.tables.len()));
        lines.push(format!("Padding{whose_cost}: {}", percent(Some(sizes.padding))));
    }
    lines
}

fn against_paper(planned: &Planned) -> String {
    match planned.paper_cost.zip(planned.saving()) {
        Some((paper, saving)) if saving > -1e-9 => {
            let saving = percent(Some(saving.abs()));
            format!("The paper's plan costs {paper:.3}; this one saves {saving}")
        }
        Some((paper, _)) => format!("The paper's plan costs {paper:.3}, without its queries"),
        None => "The paper has no plan for this storage".into(),
    }
}

/// What the relay scheme moves beside users' bytes.
fn relay_traffic(planned: &Planned) -> String {
    let mut moved = format!(
        "That is users' cost. Each round the relay also moves {:.3} symbols per parameter of the whole model",
        planned.plan.coordinator_cost()
    );
    if let Some(sizes) = &planned.sizes {
        moved += &format!(", or {}", bytes(sizes.relay_bytes as f64));
    }
    moved
}

/// When the relay scheme pays.
fn against_direct(planned: &Planned) -> String {
    let Some(direct) = planned.direct_cost else {
        return "The direct scheme has no plan for this storage".into();
    };
    let cohort = match &planned.sizes {
        Some(sizes) => sizes.break_even_cohort.map(|cohort| cohort.to_string()),
        None => planned
            .break_even_per_submodel()
            .map(|times| format!("{times:.2} times the number of submodels")),
    };
    match cohort {
        Some(cohort) => format!(
            "The direct scheme costs {direct:.3}; relay moves less in all from a cohort of {cohort}"
        ),
        None => format!("The direct scheme costs {direct:.3}, and moves less at any cohort"),
    }
}

fn sections(plan: &Plan) -> Table {
    let mut rows = Vec::new();
    for part in &plan.parts {
        let code = part.code;
        let write_group = code.write_group() - usize::from(part.code.skips_one);
        for section in &part.sections {
            let mut row = vec![section.databases.to_string(), percent(Some(section.fraction))];
            for count in
                [part.code.k, part.code.r, part.code.factors, code.read_group(), write_group]
            {
                row.push(count.to_string());
            }
            row.push(format!("{:.3}", code.cost().total()));
            rows.push(row);
        }
    }
    let header =
        ["section on databases", "share", "K", "R", "factors", "read group", "write group", "cost"];
    Table::new(&header, 1, rows)
}

fn tables(planned: &Planned) -> Table {
    let mut rows = Vec::new();
    for table in &planned.tables {
        rows.push(vec![
            table.name.clone(),
            table.part.shape.submodels.to_string(),
            table.part.shape.len.to_string(),
            table.part.visits.to_string(),
            format!("{:.3}", planned.cost(&table.plan).total()),
            bytes(table.bytes.total() as f64),
            bytes(table.bytes.behind_gateway as f64),
        ]);
    }
    let header = [
        "table",
        "submodels",
        "parameters each",
        "visits",
        "cost",
        "predicted per user",
        "behind gateway",
    ];
    let shown = header.len() - usize::from(planned.route != Route::Gateway);
    Table::new(&header[..shown], 1, rows.into_iter().map(|row| row[..shown].into()))
}

fn databases(planned: &Planned) -> Table {
    let mut rows = Vec::new();
    for (n, capacity) in planned.plan.capacities.iter().enumerate() {
        let mut row =
            vec![n.to_string(), format!("{:.4}", planned.used(n)), format!("{capacity:.4}")];
        if let Some(sizes) = &planned.sizes {
            row.push(bytes(sizes.shard_bytes[n] as f64));
            row.push(format!("{:.2} million", sizes.products_per_user[n] / 1e6));
        }
        rows.push(row);
    }
    let mut header = vec!["database", "uses", "capacity"];
    if planned.sizes.is_some() {
        header.extend(["shard", "predicted products per user"]);
    }
    Table::new(&header, 1, rows)
}
