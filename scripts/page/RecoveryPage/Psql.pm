# One psql process for all queries: one password prompt, and no restart can fall between two.
package RecoveryPage::Psql;

use v5.36;

use Encode qw(decode);
use IPC::Open2 qw(open2);
use JSON::PP ();

# SQL_ASCII may hold any bytes, which the server would refuse to send as UTF-8.
my $SET_UP = <<'SQL';
SET search_path = pg_catalog, pg_temp;
SET jit = off;
SELECT CASE current_setting('server_encoding') WHEN 'SQL_ASCII' THEN 'SQL_ASCII' ELSE 'UTF8' END
       AS encoding \gset client_
\encoding :client_encoding
SQL

sub new($class, @connection)
{
    my $self = bless {}, $class;
    my @command = qw(psql --no-psqlrc --quiet --no-align --tuples-only --set=ON_ERROR_STOP=1);
    $self->{pid} = eval { open2($self->{answers}, $self->{commands}, @command, @connection) }
      // die "cannot run psql: $!\n";
    $self->submit($SET_UP);
    return $self;
}

# For commands that print nothing. If psql has gone, the next query says so.
sub submit($self, $commands)
{
    local $SIG{PIPE} = 'IGNORE';
    print { $self->{commands} } $commands, "\n";
    return;
}

# The rows of a query, as hashes. The variables, for :name in the query, hold numbers and LSNs.
sub rows($self, $query, %variables)
{
    $self->submit("\\set $_ '$variables{$_}'") for keys %variables;
    $self->submit("SELECT coalesce(jsonb_agg(answer), '[]') FROM ($query) answer;");
    my $line = readline($self->{answers}) // die "psql failed, so no page was written\n";
    return JSON::PP->new->decode(decode('UTF-8', $line))->@*;
}

sub row($self, @query) { return ($self->rows(@query))[0]; }

sub disconnect($self)
{
    close $self->{commands};
    waitpid $self->{pid}, 0;
    return;
}

1;
