% Writes the Octave samples in this folder: octave make_mat.m
% Entry (n, l, f) of the data, counted from 1, is n + 10 l + 100 f + (n - l f) i.
[n, l, f] = ndgrid(1:5, 1:7, 1:3);
Y = complex(n + 10 * l + 100 * f, n - l .* f);

rx = Y;
fc = 3e9;
label = 'text is passed over';
save('-v6', 'octave_v5.mat', 'rx', 'fc', 'label');
save('-hdf5', 'octave.h5', 'rx', 'fc', 'label');

run.array.positions = (0:4) * 0.05;
run.array.wavelength = 0.1;
run.data.iq = single(Y);
run.data.pilots = exp(1i * (1:7).' * [1, 2]);
run.notes = {'a cell', true, [], sparse(2, 2)};
save('-v7', 'octave_v7.mat', 'run');

frames = {Y(:, :, 1), Y(:, :, 2), Y(:, :, 3)};
save('-v7', 'octave_cells.mat', 'frames', 'fc');

I = int16(real(Y));
Q = int16(imag(Y));
save('-v7', 'octave_parts.mat', 'I', 'Q', 'fc');
