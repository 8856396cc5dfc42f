// Without this the links still work: the style sheet shows the panel that the address names.
'use strict';

const chips = [...document.querySelectorAll('.chip')];
const idOf = (link) => link.hash.slice(1);
const columnOf = (chip) => Number(chip.style.getPropertyValue('--x'));
const inLogOrder = [...chips].sort((a, b) => columnOf(a) - columnOf(b));
const details = document.getElementById('details');

function choose(chip) {
  const id = idOf(chip);
  for (const element of document.querySelectorAll('.chosen')) element.classList.remove('chosen');
  const arcs = document.querySelectorAll(`[data-clr="${id}"], [data-undone="${id}"]`);
  for (const element of [chip, document.getElementById(id), ...arcs])
    element.classList.add('chosen');
  for (const other of chips) other.tabIndex = other === chip ? 0 : -1;
  details.scrollIntoView({ block: 'nearest' });
  chip.focus();
}

// The nearest chip in the lane above or below.
function neighbour(chip, direction) {
  const lane = chip.closest('.lane')[direction];
  const distance = (other) => Math.abs(columnOf(other) - columnOf(chip));
  return [...lane.querySelectorAll('.chip')].sort((a, b) => distance(a) - distance(b))[0];
}

document.addEventListener('click', (event) => {
  const link = event.target.closest('a');
  if (!link) return;
  event.preventDefault();
  choose(chips.find((chip) => chip.hash === link.hash));
});

document.addEventListener('keydown', (event) => {
  const chip = event.target.closest('.chip');
  if (!chip || event.altKey || event.ctrlKey || event.metaKey) return;
  const place = inLogOrder.indexOf(chip);
  const next = {
    ArrowLeft: inLogOrder[place - 1],
    ArrowRight: inLogOrder[place + 1],
    ArrowUp: neighbour(chip, 'previousElementSibling'),
    ArrowDown: neighbour(chip, 'nextElementSibling'),
    Home: inLogOrder[0],
    End: inLogOrder.at(-1),
  }[event.key];
  if (!next) return;
  event.preventDefault();
  choose(next);
});

// The picture is one stop for Tab, however many records it has.
for (const chip of inLogOrder.slice(1)) chip.tabIndex = -1;
details.classList.add('scripted');
const named = chips.find((chip) => chip.hash === location.hash);
if (named) choose(named);
