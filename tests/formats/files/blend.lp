\ Every section, in several of its spellings.
MAXIMIZE
 profit: 3 x + 2.5e-14 y[1,a] - k + [ 4 x ^2 - 2 x*k ]/2 + 1.5
subject to
 mix: x + 2y[1,a] - [ x^2 + 3 k * k ] =< 10   \ a comment
 -1 <= x - k <= 4
 gen: k +
   bin > 0.1
 switch: b = 0 -> x = 1
Bounds
 -Inf <= x <= 8
 y[1,a] FREE
 5 >= k
 bin <= 1e30
Generals
 k
 bin
Binaries
 b
End
