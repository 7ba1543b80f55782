//! See ../README.md.

use std::error::Error;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;

use regrow::{Code, Context, Request, Window};

fn write(folder: &str, profile: &str) -> Result<(), Box<dyn Error>> {
    let code = Code::new(profile)?;
    let mut shards = vec![vec![0; 1000 * code.sub_chunks() as usize]; code.shards()];
    let (data, parity) = shards.split_at_mut(code.data_shards());
    for shard in data.iter_mut() {
        File::open("/dev/urandom")?.read_exact(shard)?;
    }
    code.encode(&mut Context::new(), data, parity)?;
    for (number, shard) in shards.iter().enumerate() {
        fs::write(format!("{folder}/shard-{number}"), shard)?;
    }
    Ok(fs::write(format!("{folder}/profile"), code.profile())?)
}

fn repair(folder: &str, lost: usize, path: &str) -> Result<(), Box<dyn Error>> {
    let code = Code::new(&fs::read_to_string(format!("{folder}/profile"))?)?;
    let (plan, context) = (code.plan(&Request::new([lost]))?, &mut Context::new());
    let open = |shard: usize| File::open(format!("{folder}/shard-{shard}"));
    let shard_bytes = open(usize::from(lost == 0))?.metadata()?.len();
    let (window, mut payloads) = (Window::whole(shard_bytes), Vec::new());
    for helper in plan.helpers(window)? {
        let (file, mut read) = (open(helper.shard)?, Vec::new());
        for range in plan.ranges(helper.shard, window)? {
            let done = read.len();
            read.resize(done + (range.end - range.start) as usize, 0);
            file.read_exact_at(&mut read[done..], range.start)?;
        }
        let mut payload = vec![0; helper.send_bytes as usize];
        plan.helper_compute(context, helper.shard, window, &read, &mut payload)?;
        payloads.push(payload);
    }
    let mut rebuilt = [vec![0; shard_bytes as usize]];
    plan.rebuild(context, window, &payloads, &mut rebuilt)?;
    Ok(fs::write(path, &rebuilt[0])?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let work = move || {
        let result = match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["write", folder, profile] => write(folder, profile),
            ["repair", folder, lost, path] => lost
                .parse()
                .map_err(Into::into)
                .and_then(|lost| repair(folder, lost, path)),
            _ => Err("usage: write DIR PROFILE | repair DIR LOST OUT".into()),
        };
        result.map_err(|error| error.to_string())
    };
    // CI builds this unoptimised, as a user's tests are, and that must not need a large stack.
    let thread = std::thread::Builder::new()
        .stack_size(512 << 10)
        .spawn(work)?;
    Ok(thread.join().map_err(|_| "a panic")??)
}
