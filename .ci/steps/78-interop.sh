# shellcheck shell=bash
# after: install crate python-package go
# Shards written in each language are repaired in every other. The programs come from the steps
# install, crate, python-package and go, so this one does not work alone.
need_prefix

languages=(c++ rust python go)
stripe=$REGROW_STAGE/stripe
for profile in 'rs k=10 m=4' 'long k=10 m=4 sub_chunks=16' 'plugin=clay k=4 m=2'; do
    lost=0
    for writer in "${languages[@]}"; do
        rm -rf "$stripe"
        mkdir "$stripe"
        "$REGROW_STAGE/interop/$writer" write "$stripe" "$profile"
        lost=$((lost + 1))
        mv "$stripe/shard-$lost" "$stripe/original"
        for repairer in "${languages[@]}"; do
            "$REGROW_STAGE/interop/$repairer" repair "$stripe" "$lost" "$stripe/$repairer"
            cmp "$stripe/original" "$stripe/$repairer"
        done
        echo "$profile: written in $writer, repaired in ${languages[*]}"
    done
done
