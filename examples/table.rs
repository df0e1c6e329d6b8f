//! The store alone, as a private table of counters. The crates `pruw-protocol`, `pruw-plan` and
//! `pruw-field` offer the same three types without burn.

use pruw::plan::Storage;
use pruw::{FieldId, PrivateTable};

fn main() -> anyhow::Result<()> {
    // Ten databases that hold 60% each; any two may collude.
    let mut storage = Storage::new("0.6x10".parse()?);
    storage.collusion = 2;
    let mut table = PrivateTable::new(&storage, FieldId::M31, &vec![vec![0; 1000]; 50])?;

    table.update(17, |row| row[..3].copy_from_slice(&[4, -8, 15]))?;
    table.update(17, |row| row[0] += 38)?;
    println!("row 17 begins {:?}", &table.read(17)?[..4]);
    println!("row 18 begins {:?}", &table.read(18)?[..4]);
    println!("{} bytes moved, and no database knows for which rows", table.traffic().total());
    Ok(())
}
