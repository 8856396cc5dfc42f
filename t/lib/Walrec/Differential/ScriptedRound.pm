package Walrec::Differential::ScriptedRound;

# A round whose statements are given rather than drawn, for testing the test.

use strict;
use warnings;

use parent 'Walrec::Differential::Round';

use Walrec::Differential::Schema;

# Each line is "N: SQL; SQL ...", for client N and the table "plain". Dies at the first difference.
sub play
{
    my ($self, $script) = @_;
    my ($table) = grep { $_->{name} eq 'plain' } map { @$_ } Walrec::Differential::Schema::families();
    $self->_set_up(4);
    for my $line (split /\n/, $script)
    {
        my ($number, $statements) = split /: /, $line, 2;
        my $client = $self->{clients}[ $number - 1 ];
        for my $sql (split /; /, $statements)
        {
            $client->{transaction} = { isolation => $1 // 'READ COMMITTED', depth => 0 }
              if $sql =~ /\ABEGIN(?: ISOLATION LEVEL (.*))?/;
            $self->_execute($client, { sql => $sql, table => $table });
        }
    }
    $self->_wind_up;
    return;
}

1;
