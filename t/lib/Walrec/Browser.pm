package Walrec::Browser;

=pod

=head1 NAME

Walrec::Browser - a headless Chromium that shows local files, with a mouse and a keyboard

=head1 SYNOPSIS

  Walrec::Browser::require_chromium();       # skips the whole test without it
  my $browser = Walrec::Browser->new;
  $browser->show('/path/to/page.html');
  $browser->click('#menu a');
  $browser->press('Tab', 'Enter');
  $browser->texts('h1');                     # the text of each visible match
  $browser->evaluate('document.title');
  $browser->complaints;                      # script errors, refused loads, dialogs

It speaks the DevTools protocol over two pipes, and resolves no host name.

=cut

use strict;
use warnings;

use Carp qw(croak);
use Fcntl qw(F_DUPFD);
use File::Spec;
use File::Temp qw(tempdir);
use IO::Select;
use JSON::PP ();
use POSIX ();
use Test::More ();
use Walrec::Session;

my $JSON = JSON::PP->new->ascii->utf8->allow_nonref;
my %KEY_CODE = (
    Tab => 9, Enter => 13, End => 35, Home => 36,
    ArrowLeft => 37, ArrowUp => 38, ArrowRight => 39, ArrowDown => 40);

# Chromium's own sandbox needs privileges that containers withhold.
my @FLAGS = (
    qw(--headless --remote-debugging-pipe --no-sandbox --disable-gpu --disable-dev-shm-usage),
    qw(--no-first-run --disable-background-networking --disable-component-update),
    qw(--no-proxy-server --disable-breakpad),
    '--window-size=1280,1000',
    '--host-resolver-rules=MAP * ~NOTFOUND');

sub require_chromium
{
    Test::More::plan(skip_all => 'needs chromium') if !grep { -x "$_/chromium" } File::Spec->path;
    return;
}

sub new
{
    my ($class) = @_;
    my $self = bless { calls => 0, input => '', events => [] }, $class;
    my $profile = tempdir(CLEANUP => 1);
    pipe my $its_input, $self->{commands} or croak "could not make a pipe: $!";
    pipe $self->{answers}, my $its_output or croak "could not make a pipe: $!";
    $self->{commands}->autoflush;

    $self->{pid} = fork // croak "could not fork: $!";
    if ($self->{pid} == 0)
    {
        # It expects them as 3 and 4, where either pipe may be now.
        my @copies = map { fcntl $_, F_DUPFD, 10 } $its_input, $its_output;
        POSIX::dup2($copies[$_], 3 + $_) for 0, 1;
        local $ENV{HOME} = $profile;
        exec 'chromium', @FLAGS, "--user-data-dir=$profile", 'about:blank' or POSIX::_exit(127);
    }
    close $_ for $its_input, $its_output;

    my $tab = $self->call('Target.createTarget', url => 'about:blank')->{targetId};
    $self->{session} =
      $self->call('Target.attachToTarget', targetId => $tab, flatten => \1)->{sessionId};
    $self->call("$_.enable") for qw(Page Runtime Log);
    return $self;
}

sub _next_message
{
    my ($self) = @_;
    my $end;
    while (($end = index $self->{input}, "\0") < 0)
    {
        IO::Select->new($self->{answers})->can_read(Walrec::Session::default_timeout())
          or croak 'timed out waiting for chromium';
        sysread $self->{answers}, $self->{input}, 1 << 16, length $self->{input}
          or croak 'chromium has exited';
    }
    my $message = $JSON->decode(substr($self->{input}, 0, $end + 1, '') =~ s/\0\z//r);
    push @{ $self->{events} }, $message if $message->{method};
    return $message;
}

sub call
{
    my ($self, $method, %parameters) = @_;
    my %request = (id => ++$self->{calls}, method => $method, params => \%parameters);
    $request{sessionId} = $self->{session} if $self->{session};
    print { $self->{commands} } $JSON->encode(\%request), "\0";
    my $answer;
    $answer = $self->_next_message until $answer && ($answer->{id} // 0) == $request{id};
    return $answer->{result} // croak "$method failed: $answer->{error}{message}";
}

# Option: scripts => 0 turns the page's JavaScript off.
sub show
{
    my ($self, $path, %options) = @_;
    my $url = 'file://' . File::Spec->rel2abs($path) =~ s{([^\w/.-])}{sprintf '%%%02X', ord $1}ager;
    $self->call('Emulation.setScriptExecutionDisabled', value => $options{scripts} // 1 ? \0 : \1);
    $self->call('Page.setLifecycleEventsEnabled', enabled => \1);
    $self->{events} = [];
    my $load = $self->call('Page.navigate', url => $url);
    croak "could not show $path: $load->{errorText}" if $load->{errorText};
    $self->_next_message until grep {
             $_->{method} eq 'Page.lifecycleEvent'
          && $_->{params}{name} eq 'load'
          && $_->{params}{loaderId} eq $load->{loaderId}
    } @{ $self->{events} };
    return;
}

sub evaluate
{
    my ($self, $expression) = @_;
    my $answer = $self->call('Runtime.evaluate', expression => $expression, returnByValue => \1);
    croak "$answer->{result}{description} in: $expression" if $answer->{exceptionDetails};
    return $answer->{result}{value};
}

# Applies a JavaScript function to each visible element that matches.
sub each_of
{
    my ($self, $selector, $function) = @_;
    my $matches = '[...document.querySelectorAll(' . $JSON->encode($selector) . ')]';
    return @{ $self->evaluate("$matches.filter(e => e.checkVisibility()).map($function)") };
}

sub texts
{
    my ($self, $selector) = @_;
    return $self->each_of($selector, q{e => e.innerText.trim().replace(/\s+/g, ' ')});
}

# { left, right, top, bottom } of each match.
sub boxes
{
    my ($self, $selector) = @_;
    return $self->each_of($selector, 'e => e.getBoundingClientRect().toJSON()');
}

# Presses the mouse on the middle of the first match, so whatever covers it gets the click.
sub click
{
    my ($self, $selector) = @_;
    $self->each_of($selector, q{(e, i) => i || e.scrollIntoView({ block: 'center' })});
    my ($box) = $self->boxes($selector) or croak "nothing visible matches $selector";
    $self->call(
        'Input.dispatchMouseEvent',
        type => $_,
        button => 'left',
        clickCount => 1,
        x => ($box->{left} + $box->{right}) / 2,
        y => ($box->{top} + $box->{bottom}) / 2) for qw(mousePressed mouseReleased);
    return;
}

sub press
{
    my ($self, @keys) = @_;
    for my $key (@keys)
    {
        $self->call('Input.dispatchKeyEvent',
            type => $_, key => $key, windowsVirtualKeyCode => $KEY_CODE{$key})
          for qw(keyDown keyUp);
    }
    return;
}

sub complaints
{
    my ($self) = @_;
    $self->evaluate('0');
    return map { $JSON->encode($_) }
      grep { $_->{method} =~ /exceptionThrown|entryAdded|DialogOpening/ } @{ $self->{events} };
}

# Chromium quits when its pipe closes.
sub quit
{
    my ($self) = @_;
    close $self->{commands};
    local $? = $?;
    waitpid $self->{pid}, 0;
    return;
}

1;
