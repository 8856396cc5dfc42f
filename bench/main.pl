# The benchmark's driver. bench/run prepares its surroundings and describes its options.

use strict;
use warnings;

use FindBin;
use lib "$FindBin::RealBin/lib", "$FindBin::RealBin/../t/lib";

use Bench::InnoDB;
use Bench::Plot;
use Bench::Postgres;
use Bench::Report;
use Bench::Size;
use Bench::Util qw(write_file);
use Bench::Workloads::ColdScan;
use Bench::Workloads::Indexes;
use Bench::Workloads::Losses;
use Bench::Workloads::OrderEntry;
use Bench::Workloads::Past;
use Bench::Workloads::PastGrowth;
use Bench::Workloads::Pgbench;
use Bench::Workloads::Restart;
use Bench::Workloads::Rows;
use Bench::Workloads::Sysbench;
use Bench::Workloads::Timeline;
use Getopt::Long qw(GetOptions);
use JSON::PP;
use List::Util qw(any first uniq);

# A workload is a hash:
#   name, title
#   metrics   [key, label, unit]; lower is always better
#   run       takes a server and a Bench::Size; returns a value for each key it can measure
#   innodb    also runs on InnoDB
#   variants  two names: compares these on walrec, not walrec with heap; run also takes the name
#   once      runs a single round
my @WORKLOADS = map { "Bench::Workloads::$_"->workloads }
  qw(OrderEntry Rows Indexes Past PastGrowth Pgbench ColdScan Losses Restart Sysbench Timeline);

sub refuse
{
    my ($reason) = @_;
    print {*STDERR} "bench/run: $reason\n";
    exit 2;
}

sub parse_arguments
{
    my %options;
    GetOptions(\%options, qw(quick size=f rounds=i list packages folder=s)) or refuse('see --help');
    $options{size} //= $options{quick} ? 0.2 : 1;
    $options{rounds} //= $options{quick} ? 3 : 5;
    refuse('--size must be from 0.01 to 10') if $options{size} < 0.01 || $options{size} > 10;
    refuse('--rounds must be at least 1') if $options{rounds} < 1;

    my @chosen;
    for my $name (uniq @ARGV)
    {
        my $workload = first { $_->{name} eq $name } @WORKLOADS;
        push @chosen, $workload // refuse("there is no workload '$name'; see --list");
    }
    return \%options, @chosen ? @chosen : @WORKLOADS;
}

# Returns { side => [ a hash of values for each round ] }. A side is a server or a variant. Their
# order alternates, so that a drifting machine favours neither.
sub run_rounds
{
    my ($workload, $options, @servers) = @_;
    my $size = Bench::Size->new($options->{size});
    my $rounds = $workload->{once} ? 1 : $options->{rounds};
    my @sides = map { [ $_->{name}, $_ ] } @servers;
    @sides = map { [ $_, $servers[1], $_ ] } @{ $workload->{variants} } if $workload->{variants};
    my %samples;
    for my $round (1 .. $rounds)
    {
        for my $side ($round % 2 ? @sides : reverse @sides)
        {
            my ($name, $server, @variant) = @$side;
            print {*STDERR} "$workload->{name}: round $round of $rounds, $name\n";
            $server->{seed} = $round;
            push @{ $samples{$name} }, { $workload->{run}->($server, $size, @variant) };
            $server->discard;
        }
    }
    return \%samples;
}

my ($options, @chosen) = parse_arguments();
if ($options->{list})
{
    printf "%-20s %s\n", @$_{qw(name title)} for @WORKLOADS;
    exit;
}
if ($options->{packages})
{
    print "sysbench mariadb-server-core mariadb-client-core\n" if any { $_->{innodb} } @chosen;
    exit;
}

my $folder = $options->{folder} // refuse('start the benchmark with bench/run');
my $method = $ENV{WALREC_TEST_AM} || 'walrec';
my $subject = $method eq 'heap' ? 'heap again' : 'walrec';
my @postgres = (
    Bench::Postgres->new(name => 'heap', method => 'heap', folder => "$folder/reference"),
    Bench::Postgres->new(name => $subject, method => $method, folder => "$folder/subject"));
my $innodb = Bench::InnoDB->new(name => 'InnoDB', folder => "$folder/innodb");
my $report = Bench::Report->new($subject, $options);

# The files are rewritten after each workload, so that a failure loses nothing already measured.
mkdir "$folder/results" or die "cannot create $folder/results: $!\n";
my %samples;
for my $workload (@chosen)
{
    my $samples = $samples{ $workload->{name} } =
      run_rounds($workload, $options, @postgres, $workload->{innodb} ? $innodb : ());
    $report->add($workload, $samples);
    write_file("$folder/results/results.md", $report->text);
    write_file("$folder/results/results.json", JSON::PP->new->canonical->pretty->encode(\%samples));
    next if $workload->{variants} || !$samples->{heap}[0]{series};
    write_file("$folder/results/$workload->{name}.svg",
        Bench::Plot::svg(map { [ $_, $samples->{$_}[0]{series} ] } 'heap', $subject));
}
print "\n", $report->text;
