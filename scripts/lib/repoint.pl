#!/usr/bin/env perl
# Makes copies of a server's programs look for their files in the copy.
#
# Usage: repoint.pl PREFIX NEW_PREFIX PROGRAM...
#
# PostgreSQL normally finds its folders relative to its binaries. conda's builds do not: conda wrote
# the folders' names into them at installation, padded with zeros. This writes other names there.
use strict;
use warnings;

my ($prefix, $new_prefix, @programs) = @ARGV;
die "usage: repoint.pl PREFIX NEW_PREFIX PROGRAM...\n" if !@programs;
my $growth = length($new_prefix) - length($prefix);
my $folder = qr{/(?:bin|lib|share|include|include/server)};

local $^I = '';
local $/ = undef;
local @ARGV = @programs;
while (<<>>)
{
    s{\Q$prefix\E($folder)\0{@{[ $growth > 0 ? $growth : 0 ]}}(?=\0)}
     {$new_prefix . $1 . "\0" x ($growth < 0 ? -$growth : 0)}ge;
    print;
}
