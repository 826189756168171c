#compdef blockq blockqd
# shellcheck shell=bash
# The start of the completions for both bash and zsh. The first line is for zsh.

# _blockq_offers PLACE: prints what can follow, as WORD:MEANING lines, and fails for an unknown
# place. A place is a command, such as "blockq zone set", or that and an option that takes a value.
_blockq_offers() {
    case $1 in
    # generated: offers
    *) return 1 ;;
    esac
}

# _blockq_candidates PROGRAM WORD...: those lines for the last word. None means a file name.
_blockq_candidates() {
    local place=$1 option=
    shift
    while (($# > 1)); do
        if [[ -n $option ]]; then
            option=
        elif [[ $1 == -- ]]; then
            return
        elif _blockq_offers "$place $1" >/dev/null; then
            case $1 in
            -*) option=$1 ;;
            *) place="$place $1" ;;
            esac
        fi
        shift
    done

    if [[ -n $option ]]; then
        _blockq_offers "$place $option"
    elif [[ $1 == -* ]]; then
        _blockq_offers "$place" | grep '^-'
    else
        _blockq_offers "$place" | grep '^[^-]'
    fi
}
