# The body of "scripts/demo HISTORY": plays the history and writes its page.
# Usage: history.pl NAME PAGE. Exits with 2 if there is no such history, with 1 if it fails.
use v5.36;

# As they start, the test modules send both standard streams to their log.
sub copy_of($stream)
{
    open my $copy, '>&', $stream or die "cannot copy a standard stream: $!\n";
    $copy->autoflush;
    return $copy;
}
my ($output, $errors);
BEGIN { ($output, $errors) = (copy_of(\*STDOUT), copy_of(\*STDERR)); }

use Walrec::Histories;

sub tell_outcome($played)
{
    my %redo = map { $_->{lsn} => $_->{action} } $played->trace('redo');
    my %undo = map { $_->{lsn} => $_->{action} } $played->trace('undo');
    my $number = 0;
    my $line = sub(@columns) {
        say {$output} sprintf('  %3s  %-9s %-17s %-22s %s', @columns) =~ s/ +\z//r;
    };
    $line->('#', qw(LSN record redo undo));
    $line->(++$number, @$_{qw(lsn name)}, $redo{ $_->{lsn} } // '', $undo{ $_->{lsn} } // '')
      for $played->log_rows;
    say {$output} "\n  afterwards: ", $played->values_now, "\n";
    return;
}

sub play($name, $page)
{
    my $title = Walrec::Histories::title($name);
    say {$output} "  $title: ", Walrec::Histories::steps($name), "\n";
    my $node = Walrec::Histories::create_cluster('history');
    my $played = Walrec::Histories::play($node, $name);

    # A history that finishes no checkpoint is shown with the one that analysis began at.
    $played->{start_lsn} = $node->last_recovery->{checkpoint_lsn} if !$played->{checkpoints}->@*;
    tell_outcome($played);

    # The engine knows only of the last crash.
    my $crashed_twice = Walrec::Histories::steps($name) =~ /crash[(]/;
    system(
        'scripts/recovery-page', '--dbname', $node->connstr('postgres'), '--output', $page,
        '--title', "$name: $title", '--from', $played->{start_lsn},
        (map { "--name=$played->{xids}{$_}=T$_" } keys $played->{xids}->%*),
        $crashed_twice ? "--mark=$played->{crash_lsn}=first crash" : ()) == 0
      or die "scripts/recovery-page failed\n";
    $node->stop;
    return;
}

my ($name, $page) = @ARGV;
my @names = Walrec::Histories::names();
if (!grep { $_ eq $name } @names)
{
    say {$errors} "demo: there is no history '$name': choose from @names";
    exit 2;
}
exit 0 if eval { play($name, $page); 1 };
print {$errors} "demo: $@";
exit 1;
