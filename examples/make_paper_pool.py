"""Draw a pool like the 1,000-member one of Niakh (arXiv 2303.05421), whose own draw is not given.

python examples/make_paper_pool.py > examples/paper_pool.csv
"""

import numpy as np

SIZE = 1000

# RandomState, unlike Generator, gives the same stream in every NumPy release.
random = np.random.RandomState(2303)
rates = random.exponential(0.1, SIZE)
rs = random.randint(1, 7, SIZE)
qs = random.uniform(0.4, 0.5, SIZE)
gammas = random.randint(1, 11, SIZE)

print("member,rate,severity,severity_r,severity_q,disutility,gamma")
for member, (rate, r, q, gamma) in enumerate(zip(rates, rs, qs, gammas, strict=True), 1):
    print(f"{member},{rate:.6g},negative_binomial,{r},{q:.6g},exponential,{gamma}")
